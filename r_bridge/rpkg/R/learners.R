# The user's R functions in a comparison or a simulation study.
# This file needs base R alone: the Python bridge sources it as it is.

kept_functions <- new.env(parent = emptyenv())

# Keep a function, and describe it for Python.
keep_function <- function(given) {
  if (is.character(given)) given <- eval(parse(text = given), new.env(parent = globalenv()))
  if (!is.function(given)) stop("it must end in a function, such as function(x, a, y) ...", call. = FALSE)
  key <- basename(tempfile(paste0("function", Sys.getpid(), "_")))
  kept_functions[[key]] <- given
  list(
    key = key, arguments = as.character(names(formals(given))), returns = c(attr(given, "returns"), "")[[1]],
    text = paste(deparse(given), collapse = "\n")
  )
}

# For a worker, which needs the global variables and the packages too.
pack_function <- function(key) {
  given <- kept_functions[[key]]
  packed <- list(given = given, globals = globals_of(given), packages = rev(.packages()), libraries = .libPaths())
  list(packed = serialize(packed, NULL))
}

# The global variables that the user's functions and formulas name, and those that these name in turn.
globals_of <- function(given, seen = new.env(parent = emptyenv())) {
  if (is.list(given) && !is.data.frame(given)) lapply(unclass(given), globals_of, seen)
  home <- if (is.function(given) || inherits(given, "formula")) environment(given)
  if (!is.null(home) && identical(topenv(home), globalenv())) {
    code <- if (is.function(given)) as.call(c(list(quote(list)), formals(given), body(given))) else given
    for (name in setdiff(all.names(code), "")) {
      value <- tryCatch(get0(name, home), error = function(e) NULL)
      if (any(vapply(seen[[name]], identical, TRUE, value))) next
      seen[[name]] <- c(seen[[name]], list(value))
      globals_of(value, seen)
    }
  }
  mget(intersect(names(seen), ls(globalenv())), globalenv())
}

is_kept <- function(key) list(found = as.double(!is.null(kept_functions[[key]])))

restore_function <- function(key, packed) {
  packed <- unserialize(packed)
  .libPaths(packed$libraries)
  for (package in setdiff(packed$packages, .packages())) try(attachNamespace(package), silent = TRUE)
  list2env(packed$globals, globalenv())
  kept_functions[[key]] <- packed$given
  list(key = key)
}

has_package <- function(package) list(found = as.double(requireNamespace(package, quietly = TRUE)))

# Leave the user's stream of random numbers as it was.
keeping_seed <- function(expression) {
  before <- mget(intersect(".Random.seed", names(globalenv())), globalenv())
  on.exit({
    rm(list = intersect(".Random.seed", names(globalenv())), envir = globalenv())
    list2env(before, globalenv())
  })
  expression
}

# The same random numbers in any process.
with_seed <- function(seed, expression) {
  keeping_seed({
    set.seed(seed, "Mersenne-Twister", "Inversion", "Rejection")
    expression
  })
}

# An option that is more than a single value crosses to Python and back as bytes.
unpacked <- function(options) lapply(options, function(value) if (is.raw(value)) unserialize(value) else value)

# Train a learner, or a peer of peers.R, and return its answers for the new rows as plain vectors.
run_learner <- function(key, x, a, y, inputs, new, columns, seed) {
  learner <- if (is.null(kept_functions[[key]])) get(key, mode = "function") else kept_functions[[key]]
  colnames(x) <- colnames(new) <- unlist(columns)
  if (!is.null(inputs$columns)) inputs$columns <- unlist(columns)
  has_default <- vapply(formals(learner), function(default) nzchar(deparse1(default)), TRUE)
  inputs[vapply(inputs, is.null, TRUE) & names(inputs) %in% names(which(has_default))] <- NULL
  if ("new" %in% names(formals(learner))[-(1:3)]) inputs$new <- new
  answer <- with_seed(seed, {
    learned <- do.call(learner, c(list(x, a, y), inputs))
    if (is.function(learned)) learned(new) else learned
  })
  names <- if (is.data.frame(answer) && ncol(answer) > 1) names(answer) else character()
  if (is.data.frame(answer)) answer <- as.matrix(answer)
  if (is.list(answer)) stop("The learner must return a function that gives each new row's answer.", call. = FALSE)
  is_text <- (is.character(answer) || is.factor(answer)) && !anyNA(answer)
  values <- if (is_text) enc2utf8(as.character(answer)) else suppressWarnings(as.double(answer))
  list(values = values, width = as.double(NCOL(answer)), names = names)
}

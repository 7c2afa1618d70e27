# Every call into Python goes through python(). Values cross as lists, strings and raw bytes.

session <- new.env(parent = emptyenv())

backend <- function() {
  if (is.null(session$module)) {
    if (file.exists(own_python()) && !reticulate::py_available()) {
      # A mere hint would lose to any .venv in the working folder. The user's own choice stands: reticulate warns before
      # it replaces an earlier request, and leaving at that warning keeps it.
      tryCatch(reticulate::use_python(own_python(), required = TRUE), warning = identity, error = identity)
      if (file.exists("itrstat/__init__.py")) { # in the clone, Python would find its unbuilt sources first
        here <- setwd(tempdir())
        on.exit(setwd(here))
      }
    }
    session$module <- tryCatch(reticulate::import("itrstat._from_r"), error = function(e) {
      cause <- paste0("The Python package itrstat could not be loaded (", trimws(conditionMessage(e)), ").")
      abort(paste(cause, loading_remedy()), "DependencyError")
    })
  }
  session$module
}

loading_remedy <- function() {
  in_use <- if (reticulate::py_available()) reticulate::py_config()$python
  folders <- normalizePath(dirname(c(own_python(), in_use)), mustWork = FALSE)
  if (file.exists(own_python()) && length(unique(folders)) > 1) {
    return(paste0(
      "reticulate is using ", in_use, ", and not the environment that install_itr() made. Restart R, unset ",
      "RETICULATE_PYTHON and leave out any use_python(), and call itrstat before anything else starts Python."
    ))
  }
  "Call install_itr() with the path of a clone of itrstat or its git URL, and restart R."
}

#' Is the Python side available?
#'
#' itrstat starts Python on first use, through reticulate. It takes the one that [install_itr()] made,
#' unless you choose another with `reticulate::use_virtualenv()` or the variable `RETICULATE_PYTHON`.
#'
#' Errors have the class `itrstat_error` and warnings `itrstat_warning`, each beside its Python
#' name, such as `InputError` or `IdentificationWarning`.
#'
#' @return `TRUE` if the Python package can be loaded.
#' @examples
#' itr_available()
#' @export
itr_available <- function() !inherits(try(backend(), silent = TRUE), "try-error")

abort <- function(message, class = "InputError") stop(errorCondition(message, class = c(class, "itrstat_error")))

caution <- function(message, class) warning(warningCondition(message, class = c(class, "itrstat_warning")))

# R's own errors about a formula or a data frame become ours, with the remedy added.
or_abort <- function(expression, remedy) {
  tryCatch(expression, error = function(e) {
    if (inherits(e, "itrstat_error")) stop(e)
    abort(paste0(conditionMessage(e), ". ", remedy))
  })
}

in_r_words <- function(text) {
  words <- c(
    "\\bC\\(" = "factor(", "pandas\\.to_numeric" = "as.numeric", "\\binference\\." = "",
    "fit\\.intermediates" = "intermediates(fit)", "\"~ \\.\\.\\.\"" = "~ ...", "True or False" = "TRUE or FALSE",
    "(shrink|maximize)=False" = "\\1 = FALSE", "(shared_index|maximize)=True" = "\\1 = TRUE",
    "=None\\b" = " = NULL", "\\bitrstat\\.(validate)" = "\\1()", "itrstat\\.load" = "load_itr()",
    "regime\\.save" = "save_itr(regime)", "regime\\.report" = "report(regime)",
    "pandas' pivot and R's reshape do" = "reshape() does",
    "itrstat\\.compare" = "compare_itr", "a mapping of options" = "a list of options",
    "\\{('[^']*'): \\.\\.\\., ('[^']*'): .*\\}" = "c(\\1 = ..., \\2 = ...)"
  )
  for (pattern in names(words)) text <- gsub(pattern, words[[pattern]], text)
  text
}

python <- function(action, ...) {
  arguments <- lapply(list(...), to_python)
  answer <- backend()$run(action, arguments, interactive())
  for (warned in answer$warnings) caution(in_r_words(warned[[2]]), warned[[1]])
  if (!is.null(answer$error)) abort(in_r_words(answer$error[[2]]), answer$error[[1]])
  from_python(answer$value)
}

# A vector of any length, where to_python() would send one of length 1 as a scalar.
as_vector <- function(values) {
  if (is.character(values) || is.factor(values)) {
    levels <- if (is.factor(values)) levels(values) else unique(values[!is.na(values)])
    levels <- levels[!is.na(levels)]
    kind <- if (is.factor(values)) "factor" else "text"
    codes <- as_vector(match(values, levels))
    return(list(`_kind` = kind, codes = codes, levels = as.list(as_utf8(levels)), ordered = is.ordered(values)))
  }
  list(`_kind` = "numbers", bytes = writeBin(as.double(values), raw(), endian = "little"))
}

as_named_matrix <- function(x, label = "") {
  list(`_kind` = "matrix", values = as_vector(x), rows = nrow(x), names = as.list(colnames(x)), label = label)
}

to_python <- function(value) {
  if (inherits(value, "python.builtin.object") || is.null(value) || is.raw(value)) {
    value
  } else if (is.function(value)) {
    callback(value)
  } else if (is.list(value) && any(grepl("[^ -~]", names(value), useBytes = TRUE))) {
    list(`_kind` = "mapping", keys = as.list(as_utf8(names(value))), values = unname(lapply(value, to_python)))
  } else if (is.list(value)) {
    lapply(value, to_python)
  } else if (length(value) == 1 && !is.factor(value) && !is.na(value)) {
    if (is.character(value)) as_utf8(unname(value)) else unname(value)
  } else {
    as_vector(value)
  }
}

callback <- function(action) {
  force(action)
  function(...) {
    tryCatch(
      list(value = to_python(do.call(action, lapply(list(...), from_python)))),
      error = function(e) list(failure = conditionMessage(e))
    )
  }
}

from_python <- function(value) {
  if (!is.list(value)) {
    return(value)
  }
  kind <- value[["_kind"]]
  if (is.null(kind)) {
    return(lapply(value, from_python))
  }
  if (kind == "frame") {
    return(list2DF(stats::setNames(lapply(value$columns, from_python), unlist(value$names))))
  }
  if (kind == "text") {
    return(as.character(unlist(value$values)))
  }
  numbers <- as_numbers(value$bytes)
  if (length(value$dim) > 1) dim(numbers) <- value$dim
  if (kind == "logical") numbers > 0 else numbers
}

as_numbers <- function(bytes) {
  numbers <- readBin(as.raw(bytes), "double", length(bytes) / 8, endian = "little")
  replace(numbers, is.nan(numbers), NA)
}

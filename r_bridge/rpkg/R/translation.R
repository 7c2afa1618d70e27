# Describe each column of the model matrix as a plain tree, from which Python makes a term of its own.

#' Save a rule for Python and the command line
#'
#' Writes the JSON that [load_itr()], `itrstat.load` and `itrstat predict` read. It holds no patient's row.
#'
#' Factors, products, arithmetic, comparisons, the usual functions of one number, `poly()`, `scale()` and `cut()` can
#' be saved. Any other term, such as a spline, a date or a function of your own, is refused by name.
#'
#' @param fit A fit from [itr()], a small rule from [simplify()], a regime from [fit_stages()], or a rule from
#'   [load_itr()].
#' @param path The file to write. A failed write leaves an old file whole.
#' @return `path`, invisibly.
#' @examplesIf itr_available()
#' trial <- data.frame(x1 = rnorm(300), x2 = rnorm(300), a = rbinom(300, 1, 0.5))
#' trial$y <- with(trial, a * (x1 + x2) + rnorm(300))
#' fit <- itr(y ~ x1 + x2, trial, treatment = a)
#' load_itr(save_itr(fit, tempfile(fileext = ".json")))
#' @export
save_itr <- function(fit, path) {
  if (inherits(fit, "itr_validation")) abort("A validation holds no rule of its own. Keep it with saveRDS().")
  rule <- if (is_read_in_r(fit)) handle(fit) else rule_handle(fit)
  python("save", rule = rule, path = path.expand(path), plan = if (is_read_in_r(fit)) translation_plan(fit))
  invisible(path)
}

translation_plan <- function(fit) {
  if (inherits(fit, "itr_net")) {
    fits <- if (is.null(fit$whole)) fit$fits else lapply(fit$fits, `[`, as.character(fit$arms[[2]]))
    parts <- unname(lapply(fits, translation_plan))
    data <- do.call(c, lapply(parts, `[[`, "data"))
    return(list(parts = parts, data = data[!duplicated(names(data))]))
  }
  design <- design_of(fit)
  terms <- design$terms
  data <- new_columns(design, fit$data)
  has_levels <- names(data) %in% declared_factors(terms) | !vapply(data, mode, "") %in% "numeric" |
    vapply(data, is.factor, TRUE)
  seen <- lapply(data[has_levels], function(column) sort(unique(column), method = "radix"))
  scope <- list(data = data, seen = seen, env = environment(terms))
  frame <- stats::model.frame(terms, list2DF(lapply(design$stand_ins, rep, 2)), xlev = design$levels)
  coding <- attr(terms, "factors")
  columns <- lapply(colnames(coding), function(label) {
    used <- which(coding[, label] > 0)
    parts <- lapply(used, function(k) {
      each <- variable_columns(attr(terms, "predvars")[[k + 1]], frame[[k]], coding[k, label] == 2, scope)
      lapply(each, tree_of, scope)
    })
    choices <- as.matrix(expand.grid(lapply(parts, seq_along))) # the first varies fastest, as in model.matrix()
    lapply(seq_len(nrow(choices)), function(i) list(term = label, factors = unname(Map(`[[`, parts, choices[i, ]))))
  })
  list(
    columns = do.call(c, columns), data = lapply(data, as_vector),
    levels = lapply(seen, function(levels) as.list(if (is.numeric(levels)) levels else as.character(levels)))
  )
}

# One expression for each column that a variable gives.
variable_columns <- function(expression, value, every_level, scope) {
  if (is.factor(value) || is.logical(value)) {
    levels <- if (is.logical(value)) c(FALSE, TRUE) else levels(value)
    return(lapply(if (every_level) levels else levels[-1], is_level, expression, scope))
  }
  if (call_name(expression) == "poly" && length(intersect(all.vars(expression), names(scope$data))) == 1) {
    return(lapply(seq_len(NCOL(value)), polynomial, expression, scope))
  }
  if (NCOL(value) == 1) list(expression) else rep(list(quote(basis())), NCOL(value))
}

is_level <- function(level, expression, scope) {
  if (is_lookup(expression, scope) || !call_name(expression) %in% c("cut", "factor")) {
    return(call("==", expression, level))
  }
  value <- eval(expression, scope$data, scope$env)
  if (call_name(expression) == "factor") {
    return(call("==", expression$x, eval(expression$x, scope$data, scope$env)[[match(level, value)]]))
  }
  breaks <- sort(eval(expression$breaks, scope$env))
  edges <- c(-Inf, breaks[-c(1, length(breaks))], Inf)[match(level, levels(value)) + 0:1]
  signs <- if (isFALSE(eval(expression$right, scope$env))) c(">=", "<") else c(">", "<=")
  Reduce(function(a, b) call("&", a, b), lapply(which(is.finite(edges)), function(side) {
    call(signs[[side]], expression$x, edges[[side]])
  }))
}

# One of poly()'s columns, by Horner's rule about the covariate's mean.
polynomial <- function(degree, expression, scope) {
  x <- expression[[2]]
  learned <- expression$coefs
  if (is.null(learned$alpha)) {
    return(call("^", x, degree))
  }
  centre <- learned$alpha[[1]]
  before <- numeric()
  powers <- 1
  for (k in seq_len(degree)) {
    following <- c(0, powers) - (learned$alpha[[k]] - centre) * c(powers, 0) -
      learned$norm2[[k + 1]] / learned$norm2[[k]] * c(before, 0, 0)
    before <- powers
    powers <- following
  }
  Reduce(function(total, power) bquote(.(total) * (.(x) - .(centre)) + .(power)),
         rev(powers) / sqrt(learned$norm2[[degree + 2]]))
}

is_lookup <- function(expression, scope) {
  used <- intersect(all.vars(expression), names(scope$data))
  length(used) == 1 && used %in% names(scope$seen)
}

# A number, a column, a value for each level of one column, or a call. Python knows which calls it can make.
tree_of <- function(expression, scope) {
  used <- intersect(all.vars(expression), names(scope$data))
  if (!length(used) || is_lookup(expression, scope)) {
    value <- tryCatch(eval(expression, scope$seen[used], scope$env), error = function(e) NULL)
    if (!is.numeric(value) && !is.logical(value)) {
      return(list(call = "text"))
    }
    return(if (length(used)) list(column = used, values = as_vector(value)) else list(numbers = as_vector(value)))
  }
  if (is.name(expression)) {
    return(if (is_time(scope$data[[used]])) list(call = "time") else list(column = used))
  }
  if (call_name(expression) == "scale") {
    given <- match.call(scale, expression)
    or_else <- function(value, otherwise) if (is.numeric(value)) value else otherwise
    expression <- bquote((.(given$x) - .(or_else(given$center, 0))) / .(or_else(given$scale, 1)))
  }
  list(call = call_name(expression), of = unname(lapply(as.list(expression)[-1], tree_of, scope)))
}

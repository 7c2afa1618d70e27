# Make a formula mean for every new patient what it meant in the fit.

call_name <- function(expression) {
  if (is.call(expression)) sub("^.*::", "", deparse(expression[[1]])[[1]]) else ""
}

# An environment with today's values of the constants and functions that the code names.
frozen_environment <- function(code, from, columns, depth = 0) {
  frozen <- new.env(parent = from)
  for (name in setdiff(all.names(code), c(columns, "...", "~"))) {
    value <- tryCatch(get0(name, from), error = function(e) NULL)
    if (is.null(value) || identical(value, get0(name, baseenv()))) next
    if (typeof(value) == "closure" && !isNamespace(topenv(environment(value))) && depth < 5) {
      environment(value) <- frozen_environment(body(value), environment(value), names(formals(value)), depth + 1)
    }
    frozen[[name]] <- value
  }
  frozen
}

# The expression with all that it learns from the rows written into it: summaries, levels, breaks and bases.
freeze <- function(expression, data, env) {
  if (is.character(expression)) {
    return(as_utf8(expression))
  }
  if (!is.call(expression) || call_name(expression) %in% c("function", "~")) {
    return(expression)
  }
  evaluated <- function(part) tryCatch(suppressWarnings(eval(part, data, env)), error = function(e) NULL)
  value <- evaluated(expression)
  if (length(value) && is.atomic(value) && NROW(value) != nrow(data)) {
    return(if (is.character(value)) as_utf8(value) else value)
  }
  for (i in seq_along(expression)[-1]) {
    if (is.call(expression[[i]]) || is.character(expression[[i]])) expression[[i]] <- freeze(expression[[i]], data, env)
  }
  switch(call_name(expression),
    factor = ,
    ordered = ,
    as.factor = with_levels(expression, evaluated),
    cut = with_breaks(expression, evaluated, value),
    stats::makepredictcall(value, expression)
  )
}

with_levels <- function(call, evaluated) {
  if (call_name(call) == "as.factor") {
    if (is.factor(evaluated(call[[2]]))) {
      return(call)
    }
    call[[1]] <- quote(factor)
  }
  call <- match.call(factor, call)
  if (is.null(call$levels)) {
    seen <- sort(unique(evaluated(call$x)), method = "radix")
    call$levels <- if (is.factor(seen)) as.character(seen) else seen
  }
  call
}

# cut(x, 3) takes its breaks from the range of x. The outer two are opened, for new patients beyond it.
with_breaks <- function(call, evaluated, value) {
  call <- match.call(cut.default, call)
  x <- evaluated(call$x)
  if (is.numeric(x) && is.factor(value) && length(evaluated(call$breaks)) == 1) {
    inner <- seq.int(min(x), max(x), length.out = nlevels(value) + 1)[-c(1, nlevels(value) + 1)]
    call$breaks <- c(-Inf, inner, Inf)
    call$labels <- levels(value)
  }
  call
}

# What could not be frozen, such as rank(x), shows itself: a row gives another value away from the others.
check_row_by_row <- function(terms, data, frame) {
  variables <- as.list(attr(terms, "predvars"))[-1]
  plain <- function(value) unname(as.matrix(if (is.factor(value)) as.character(value) else unclass(value)))
  for (k in which(vapply(variables, is.call, TRUE))) {
    whole <- plain(frame[[k]])
    picks <- order(whole[, 1], method = "radix")[round(seq(1, nrow(whole), length.out = 5))]
    for (rows in c(lapply(picks, rep, 2), list(picks, picks[4:5]))) {
      alone <- try(plain(eval(variables[[k]], data[rows, , drop = FALSE], environment(terms))), silent = TRUE)
      if (!isTRUE(all.equal(c(alone), c(whole[rows, ]), tolerance = 1e-7))) {
        abort(paste0(
          "The term '", names(frame)[[k]], "' depends on the other rows, so it cannot be applied to new patients. ",
          "Compute it as a column first."
        ))
      }
    }
  }
}

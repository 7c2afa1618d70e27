# Read a call's arguments as lm() does: among the data's columns, or where the call was made.

by_row_roles <- c("treatment", "event", "competing", "exposure", "weights", "cluster", "propensity", "baseline")
outcome_roles <- c("event", "competing", "exposure")
keywords <- list(propensity = c("logistic", "constant"), baseline = c("auto", "linear", "constant"))

# The named arguments and the dots of a running function, each as its expression and a way to evaluate it.
captured <- function(frame, names = character()) {
  own <- sapply(names, simplify = FALSE, function(name) {
    list(expression = do.call(substitute, list(as.name(name), frame)), value = function() get(name, frame))
  })
  dots <- as.list(eval(quote(substitute(list(...))), frame))[-1]
  if (length(dots) > sum(nzchar(names(dots)))) abort("Name each option in full: see ?itr.")
  c(own, Map(function(expression, i) {
    list(expression = expression, value = function() eval(call("...elt", i), frame))
  }, dots, seq_along(dots)))
}

# A column's name stands for itself, and an expression of columns for a one-sided formula.
resolve <- function(argument, role, data, env) {
  expression <- argument$expression
  if (role == "cost" && is.name(expression) && as.character(expression) %in% names(data)) {
    return(cost_or_column(argument))
  }
  if (!role %in% c(by_row_roles, "subset") || !any(all.vars(expression) %in% names(data))) {
    return(argument$value())
  }
  inside <- tryCatch(eval(expression, data, env), error = identity)
  outside <- tryCatch(argument$value(), error = function(e) NULL)
  if (comes_from_outside(expression, role, inside, outside, nrow(data))) {
    return(outside)
  }
  if (inherits(inside, "error")) abort(paste0(role, " cannot be evaluated: ", conditionMessage(inside), "."))
  if (role == "subset") {
    return(inside)
  }
  if (is.name(expression)) {
    return(as.character(expression))
  }
  if (role %in% names(keywords)) inside else stats::as.formula(call("~", expression), env)
}

# A variable of the caller's that holds costs by arm comes before a column of the same name.
cost_or_column <- function(argument) {
  outside <- tryCatch(argument$value(), error = function(e) NULL)
  is_usable <- length(outside) == 1 && is.atomic(outside) || !is.function(outside) && !is.null(names(outside))
  if (is_usable) outside else as.character(argument$expression)
}

cost_columns <- function(cost) unique(as.character(Filter(is.character, as.list(cost))))

# A usable variable of the caller's comes before a column of the same name, as it has in every release.
comes_from_outside <- function(expression, role, inside, outside, n) {
  is_model <- role %in% names(keywords) && !is.function(outside) && (length(outside) == 1 || is.list(outside))
  is_usable <- is_name(outside) || inherits(outside, "formula") || is_model || is.atomic(outside) && NROW(outside) == n
  if (!is_usable || inherits(inside, "error") || call_name(expression) %in% c("$", "[[", "~")) {
    return(is_usable)
  }
  if (is_name(outside) || role %in% c("subset", "event", "competing")) {
    return(is_name(outside))
  }
  if (identical(inside, outside)) {
    return(is.list(outside))
  }
  caution(paste0(
    role, " = ", deparse1(expression), " is both in the data and a variable of yours, and they differ. ",
    "The variable is used. For the column, give its name in quotes."
  ), "DataWarning")
  TRUE
}

# The data, with any variable of a formula that lies outside them. Without data, all lie outside.
gathered <- function(data, formula, arguments) {
  env <- environment(formula)
  wanted <- all.vars(formula)
  if (is.null(data)) {
    found <- lapply(all.vars(formula), get0, env)
    data <- list2DF(nrow = max(0, vapply(Filter(Negate(is.function), found), NROW, 0)))
    named <- lapply(arguments[names(arguments) %in% c(by_row_roles, "confounders", "cost")], `[[`, "expression")
    wanted <- c(wanted, unlist(lapply(named, function(given) if (is_name(given)) given else all.vars(given))))
  }
  data <- as_data_frame(data, "data")
  for (name in setdiff(wanted, names(data))) {
    value <- get0(name, env)
    if (!is.null(value) && is.atomic(value) && NROW(value) == nrow(data)) data[[name]] <- value
  }
  data
}

# lm()'s na.action, as our `missing`.
missing_policy <- function(action, given) {
  policies <- c(na.omit = "drop", na.exclude = "drop", na.fail = "raise", na.pass = "keep")
  is_this <- function(name) identical(action, name) || identical(action, getExportedValue("stats", name))
  found <- policies[vapply(names(policies), is_this, TRUE)]
  if (!length(found)) abort(paste0("na.action must be one of ", toString(names(policies)), "."))
  if (!is.null(given) && given != "drop" && given != found) abort("na.action and missing disagree. Give one of them.")
  found
}

subset_rows <- function(subset, data) {
  rows <- stats::setNames(seq_len(nrow(data)), rownames(data))
  if (is.logical(subset) && length(subset) != nrow(data)) abort("subset needs TRUE or FALSE for each row.")
  rows <- if (is.logical(subset)) which(subset) else if (is.null(subset)) rows else rows[subset]
  if (anyNA(rows) || anyDuplicated(rows)) abort("subset must name rows of the data, each at most once.")
  sort(unname(rows))
}

# The study that a call describes. `frame` is that call's, which has a formula, data and the options in `names`.
study_of_call <- function(frame, names) {
  call <- parts_of_call(frame, names)
  study_inputs(call$formula, call$data, call$options)
}

parts_of_call <- function(frame, names) {
  if (eval(quote(missing(treatment)), frame)) abort("Name the column with the arms, as in treatment = arm.")
  formula <- two_sided(frame$formula)
  arguments <- captured(frame, names)
  data <- gathered(if (!eval(quote(missing(data)), frame)) frame$data, formula, arguments)
  list(formula = formula, data = data, options = resolved(arguments, data, environment(formula)))
}

two_sided <- function(formula) {
  if (is_name(formula)) formula <- or_abort(stats::as.formula(formula, globalenv()), "Check the formula.")
  if (!inherits(formula, "formula") || length(formula) != 3) abort("Give a formula such as outcome ~ age + sex.")
  formula
}

resolved <- function(arguments, data, env) Map(resolve, arguments, names(arguments), list(data), list(env))

refuse_dots <- function(...) {
  if (...length()) abort(paste0("There is no option '", toString(...names()), "'. Name each in full: see ?itr."))
}

# For methods that other packages call with arguments of their own.
ignore_dots <- function(...) {
  if (...length()) caution(paste0("'", toString(...names()), "' has no effect here."), "ItrstatWarning")
}

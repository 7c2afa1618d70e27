# From a formula and a data frame to the plain inputs that Python fits.

# Logicals become numbers, and text and labelled columns factors, as they do in Python.
plain_column <- function(column, name, labels_as_levels = TRUE) {
  if (inherits(column, c("Date", "POSIXt", "difftime")) || is.list(column) || is.complex(column) || NCOL(column) > 1) {
    abort(paste0("'", name, "' holds ", class(column)[[1]], " values. Turn them into one column of numbers."))
  }
  if (inherits(column, "haven_labelled")) {
    labels <- sort(attr(column, "labels"))
    column <- replace(as.vector(unclass(column)), is.na(column), NA)
    if (labels_as_levels && all(column %in% c(labels, NA))) column <- factor(column, labels, names(labels))
  }
  if (is.factor(column)) {
    return(factor(column, levels(column), ordered = FALSE))
  }
  if (is.character(column)) as.vector(column) else as.double(column)
}

as_data_frame <- function(data, name) {
  if (!is.list(data)) abort(paste0(name, " must be a data frame, not ", class(data)[[1]], "."))
  or_abort(as.data.frame(data, check.names = FALSE), "Give a data frame.")
}

column_of <- function(data, name) {
  if (!name %in% names(data)) {
    abort(paste0("The data have no column '", name, "'. The columns are ", toString(names(data), 200), "."))
  }
  data[[name]]
}

is_name <- function(given) is.character(given) && length(given) == 1

# The terms with `.` expanded, and with only the variables that they still use.
covariate_terms <- function(formula, data, reserved) {
  free <- data[setdiff(names(data), reserved)]
  labels <- attr(or_abort(stats::terms(formula, data = free), "Check the formula."), "term.labels")
  stats::terms(stats::reformulate(c("1", labels), env = environment(formula)))
}

# The columns that terms use. Another name must be a single value, such as a degree.
columns_in <- function(terms, data) {
  is_constant <- function(name) length(get0(name, environment(terms), mode = "numeric")) == 1
  used <- Filter(function(name) name %in% names(data) || !is_constant(name), all.vars(terms))
  for (name in used) column_of(data, name)
  used
}

# How each column is used, which decides the checks that it gets.
covariate_roles <- function(terms, data) {
  variables <- as.list(attr(terms, "variables"))[-1]
  is_factor_call <- function(v) is.call(v) && deparse(v[[1]])[[1]] %in% c("factor", "as.factor", "ordered")
  declared <- unlist(lapply(Filter(is_factor_call, variables), function(v) if (is.name(v[[2]])) all.vars(v[[2]])))
  alone <- vapply(Filter(is.name, variables), as.character, "")
  used <- columns_in(terms, data)
  stats::setNames(ifelse(used %in% declared, "factor", ifelse(used %in% alone, "alone", "inside")), used)
}

model_matrix <- function(terms, frame) {
  factors <- names(Filter(function(column) is.factor(column) || is.character(column), frame))
  contrasts <- sapply(factors, function(name) "contr.treatment", simplify = FALSE)
  x <- stats::model.matrix(terms, frame, contrasts.arg = if (length(factors)) contrasts)[, -1, drop = FALSE]
  colnames(x) <- gsub("`", "", colnames(x))
  check_finite(x, rownames(frame))
}

check_finite <- function(x, rows) {
  faulty <- which(!is.finite(x), arr.ind = TRUE)
  if (nrow(faulty)) {
    abort(paste0(
      "The term '", colnames(x)[faulty[1, 2]], "' is not finite in rows ", toString(rows[unique(faulty[, 1])], 40),
      ". Change the transform, or remove those rows."
    ))
  }
  x
}

# The matrix, and what is needed to make it again for new rows.
learn_matrix <- function(terms, data) {
  data[] <- lapply(data, function(column) {
    if (is.character(column)) factor(column, sort(unique(column), method = "radix")) else column
  })
  remedy <- "Check the formula's terms."
  frame <- or_abort(stats::model.frame(terms, data, na.action = stats::na.pass, drop.unused.levels = TRUE), remedy)
  terms <- attr(frame, "terms")
  widths <- vapply(frame, function(column) if (is.factor(column)) nlevels(column) - 1 else NCOL(column), 0)
  width <- if (length(widths)) sum(apply(attr(terms, "factors") > 0, 2, function(used) prod(widths[used]))) else 0
  if (width > 500) abort(paste("There are", width, "columns of covariates, and the limit is 500. Use fewer."))
  used <- columns_in(terms, data)
  list(
    x = or_abort(model_matrix(terms, frame), remedy), terms = terms, levels = stats::.getXlevels(terms, frame),
    factors = vapply(data[used], is.factor, TRUE)
  )
}

# The index's matrix for new rows, with NA throughout a row that lacks a value.
new_matrix <- function(design, newdata) {
  newdata <- as_data_frame(newdata, "newdata")
  used <- names(design$factors)
  columns <- sapply(used, simplify = FALSE, function(name) {
    column <- plain_column(column_of(newdata, name), name, design$factors[[name]])
    if (design$factors[[name]]) {
      return(factor(column))
    }
    if (!is.numeric(column) && !all(is.na(column))) abort(paste0("'", name, "' must be numeric, as in the fit."))
    as.double(column)
  })
  columns <- data.frame(columns, check.names = FALSE)
  complete <- stats::complete.cases(columns)
  x <- matrix(NA_real_, nrow(newdata), length(design$names), dimnames = list(rownames(newdata), design$names))
  if (any(complete)) {
    rows <- columns[complete, , drop = FALSE]
    frame <- or_abort(
      stats::model.frame(design$terms, rows, xlev = design$levels, na.action = stats::na.pass),
      "Recode it to a level that the fit saw, or make it missing."
    )
    x[complete, ] <- model_matrix(design$terms, frame)
  }
  x
}

# Treatment labels as Python should show them: numbers as numbers, all else as text.
treatment_labels <- function(column, name, treated) {
  values <- plain_column(column, name, labels_as_levels = is.character(treated))
  found <- if (is.factor(values)) levels(values) else unique(values[!is.na(values)])
  labels <- if (is.logical(column)) as.logical(found) else found
  if (is.double(labels) && all(labels == round(labels) & abs(labels) < 2^31)) labels <- as.integer(labels)
  list(codes = match(values, found), labels = as.list(labels))
}

# Options that hold one value for each row, by name or as a vector.
row_options <- function(options, data) {
  keywords <- list(propensity = c("logistic", "constant"), baseline = c("auto", "linear", "constant"))
  by_row <- list()
  for (role in c("treatment", "propensity", "baseline", "weights", "cluster")) {
    given <- options[[role]]
    if (is_name(given) && !given %in% keywords[[role]]) {
      by_row[[role]] <- list(name = given, values = column_of(data, given))
    } else if (is.atomic(given) && length(given) > 1) {
      if (length(given) != nrow(data)) {
        abort(paste0(role, " needs one value for each of the ", nrow(data), " rows, but has ", length(given), "."))
      }
      by_row[[role]] <- list(name = role, values = given)
    }
  }
  if (is.null(by_row$treatment)) abort("treatment must be the name of a column, or a value for each row.")
  by_row
}

# What cannot be saved or sent as it stands.
portable_option <- function(value, name) {
  if (inherits(value, "python.builtin.object")) {
    return(list(`_kind` = "pickled", bytes = as.raw(python("pickle", value = value))))
  }
  if (name == "start" && !is.null(names(value))) as.list(value) else value
}

study_inputs <- function(formula, data, options) {
  if (is_name(formula)) formula <- or_abort(stats::as.formula(formula), "Check the formula.")
  if (!inherits(formula, "formula") || length(formula) != 3) abort("Give a formula such as outcome ~ age + sex.")
  data <- as_data_frame(data, "data")
  options <- lapply(Filter(Negate(is.null), options), function(given) {
    if (is_name(given) && startsWith(given, "~")) stats::as.formula(given, environment(formula)) else given
  })
  by_row <- row_options(options, data)
  outcome <- columns_in(formula[-3], data)
  reserved <- c(outcome, vapply(by_row, `[[`, "", "name"))
  formulas <- c(list(index = formula[-2]), Filter(function(given) inherits(given, "formula"), options))
  terms <- lapply(formulas, covariate_terms, data, reserved)
  roles <- unlist(unname(lapply(terms, covariate_roles, data)))
  clash <- intersect(names(roles), c(outcome, by_row$treatment$name))
  if (length(clash)) abort(paste0("'", clash[[1]], "' is the outcome or the treatment. Remove it from the covariates."))

  columns <- Map(plain_column, data[unique(names(roles))], unique(names(roles)))
  columns[outcome] <- Map(plain_column, data[outcome], outcome, FALSE)
  roles[outcome] <- "numeric"
  extra <- lapply(by_row, function(given) plain_column(given$values, given$name, FALSE))
  if (!is.null(extra$weights)) roles[[by_row$weights$name]] <- "weights"
  screened <- python(
    "screen",
    columns = lapply(utils::modifyList(stats::setNames(extra, reserved[-seq_along(outcome)]), columns), as_vector),
    roles = as.list(roles[!duplicated(names(roles))]), missing = c(options$missing, "drop")[[1]]
  )
  used <- data.frame(columns, check.names = FALSE)[screened$keep, , drop = FALSE]
  designs <- lapply(terms, learn_matrix, used)
  y <- or_abort(as.double(eval(formula[[2]], used, environment(formula))), "The outcome must be numeric.")
  check_finite(matrix(y, dimnames = list(NULL, deparse1(formula[[2]]))), rownames(used))

  for (role in names(designs)[-1]) options[[role]] <- as_named_matrix(designs[[role]]$x, deparse1(formulas[[role]]))
  for (role in names(by_row)[-1]) options[[role]] <- as_vector(extra[[role]][screened$keep])
  arms <- treatment_labels(by_row$treatment$values[screened$keep], by_row$treatment$name, options$treated)
  if (is.factor(options$treated)) options$treated <- as.character(options$treated)
  options$treatment <- NULL
  list(
    inputs = list(
      x = as_named_matrix(designs$index$x), y = as_vector(y), outcome = deparse1(formula[[2]]),
      a = list(`_kind` = "factor", codes = as_vector(arms$codes), levels = arms$labels),
      treatment = by_row$treatment$name, rows = as_vector(which(screened$keep)), dropped = screened$dropped,
      options = Map(portable_option, options, names(options))
    ),
    design = c(designs$index[-1], list(names = colnames(designs$index$x))),
    data = data[screened$keep, intersect(names(data), c(reserved, names(roles))), drop = FALSE],
    treatment = by_row$treatment$values[screened$keep],
    keep = screened$keep
  )
}

# The user's own labels, of the user's own class, for the untreated and the treated.
arm_labels <- function(study, is_treated) study$treatment[match(c(FALSE, TRUE), is_treated)]

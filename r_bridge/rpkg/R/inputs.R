# From a formula, a data frame and options to the plain inputs that Python fits.

# A mapping by arm, from a named vector, a list, or a matrix with a column for each arm.
by_arm <- function(given, n) {
  if (NCOL(given) > 1) {
    return(as.list(as.data.frame(given)))
  }
  if (is.numeric(given) && !is.null(names(given)) && length(given) != n && length(given) > 1) as.list(given) else given
}

is_plain_list <- function(given) is.list(given) && !is.object(given) && is.null(given[["_kind"]])

# One option's value for each row, with its name and the columns that it comes from; or NULL if it has none.
row_option <- function(given, path, data) {
  role <- path[[1]]
  if (role %in% c("event", "competing")) given <- as_test(given, data)
  if (is_name(given) && !given %in% keywords[[role]]) {
    return(list(path = path, name = given, values = column_of(data, given), from = given))
  }
  found <- list(path = path, name = paste(path, collapse = " of "), values = given)
  if (inherits(given, "formula") && !role %in% names(keywords)) {
    expression <- given[[length(given)]]
    if (role == "cluster" && call_name(expression) == "+") abort("cluster takes one column. Give the outermost.")
    found[c("name", "from")] <- list(deparse1(expression), columns_in(given, data))
    found$values <- or_abort(eval(expression, data, environment(given)), paste0("Check ", role, "."))
  } else if (!is.atomic(given) || length(given) <= 1) {
    return(NULL)
  }
  if (length(found$values) != nrow(data)) {
    abort(paste0(role, " needs one value for each of the ", nrow(data), " rows, but has ", length(found$values), "."))
  }
  found
}

# An expression sees the `original` data, and not the status as Surv() has recoded it.
row_options <- function(options, data, original) {
  arms <- if (is_plain_list(options$propensity)) names(options$propensity)
  paths <- c(as.list(intersect(by_row_roles, names(options))), lapply(arms, function(arm) c("propensity", arm)))
  found <- lapply(paths, function(path) {
    row_option(options[[path]], path, if (is_name(options[[path]])) data else original)
  })
  names(found) <- vapply(paths, paste, "", collapse = " of ")
  if (is.null(found$treatment)) abort("treatment must be the name of a column, or a value for each row.")
  Filter(Negate(is.null), found)
}

# What cannot be saved or sent as it stands.
portable_option <- function(value, name) {
  if (inherits(value, "python.builtin.object")) {
    return(list(`_kind` = "pickled", bytes = as.raw(python("pickle", value = value))))
  }
  if (is.function(value) || is.list(value) && is.object(value)) {
    remedy <- if (name %in% names(keywords)) "Give its formula, as in ~ age, or its fitted values." else "See ?itr."
    abort(paste0(name, " cannot be a ", class(value)[[1]], ". ", remedy))
  }
  if (name %in% c("treated", "control") && is.factor(value)) value <- as.character(value)
  if (name == "labels") value <- lapply(value, as.list)
  if (name %in% c("start", "cost", "utilities") && !is.null(names(value))) as.list(value) else value
}

# Ordered levels stay as they are. A row that lacks any of the outcome's columns has no outcome.
outcome_values <- function(left, screened, env) {
  used <- screened$used
  y <- or_abort(eval(left, used, env), "Check the formula's left side.")
  if (screened$has_levels) {
    return(y)
  }
  if (NCOL(y) > 1 || NROW(y) != nrow(used) || is.factor(y) || is.character(y)) {
    abort(paste0(
      "The outcome ", deparse1(left), " must be one number for each row. ",
      "For k events in n trials, write I(k / n) ~ ..., with weights = n."
    ))
  }
  lacking <- rowSums(is.na(used[intersect(all.vars(left), names(used))])) > 0
  check_finite(matrix(as.double(y), dimnames = list(NULL, deparse1(left))), rownames(used), lacking)
}

# Options in one form, whichever way they were written.
tidy_options <- function(options, n, env) {
  options <- lapply(Filter(Negate(is.null), options), function(given) {
    if (is_name(given) && is.null(names(given)) && startsWith(given, "~")) stats::as.formula(given, env) else given
  })
  options$propensity <- by_arm(options$propensity, n)
  if (!is.null(options$na.action)) options$missing <- missing_policy(options$na.action, options$missing)
  options
}

check_labels <- function(labels, columns) {
  if (length(labels) && (is.null(names(labels)) || !all(nzchar(names(labels))))) {
    abort('labels must name each column, as in c(day30 = "deaths within 30 days").')
  }
  unknown <- setdiff(names(labels), c(columns, "patients"))
  if (length(unknown)) abort(paste0("labels names '", unknown[[1]], "', which is not a column. Correct it."))
}

column_labels <- function(data) Filter(is_name, lapply(data, attr, "label", exact = TRUE))

study_inputs <- function(formula, data, given) {
  original <- data <- as_data_frame(data, "data")
  left <- formula[[2]]
  env <- environment(formula)
  options <- given <- with_offset(tidy_options(given, nrow(data), env), formula)
  outcome <- from <- columns_in(formula[-3], data)
  if (length(censored <- split_surv(left, data, env, options))) {
    status <- data[[names(censored)[[2]]]]
    data[names(censored)] <- censored
    left <- as.name(outcome <- names(censored)[[1]])
    options[c("event", "competing")[seq_along(censored[-1])]] <- names(censored)[-1]
  }
  by_row <- row_options(options, data, original)
  if (!length(censored)) status <- by_row$event$values
  if (inherits(options$horizon, "difftime")) {
    options$horizon <- given$horizon <- horizon_in_units(options$horizon, formula[[2]], original, env)
  }
  check_labels(options$labels, c(names(data), deparse1(left), vapply(by_row, `[[`, "", "name")))
  priced <- lapply(cost_columns(options$cost), row_option, "cost", data)
  reserved <- c(from, outcome, unlist(lapply(by_row, `[[`, "from")), cost_columns(options$cost))
  models <- options[names(options) %in% c(names(keywords), "confounders")]
  formulas <- c(list(index = without_offset(formula[-2])), Filter(function(given) inherits(given, "formula"), models))
  terms <- lapply(formulas, covariate_terms, data, reserved)
  roles <- unlist(unname(lapply(terms, covariate_roles, data)))
  clash <- intersect(names(roles), c(from, unlist(lapply(by_row[c("treatment", outcome_roles)], `[[`, "from"))))
  if (length(clash)) abort(paste0("'", clash[[1]], "' is the outcome or the treatment. Remove it from the covariates."))

  rows <- subset_rows(options$subset, data)
  screened <- screen(data, rows, roles[!duplicated(names(roles))], left, outcome, c(by_row, priced), options)
  keep <- seq_len(nrow(data)) %in% rows[screened$keep]
  designs <- lapply(terms, learn_matrix, screened$used)
  for (role in names(designs)[-1]) options[[role]] <- as_design(designs[[role]], deparse1(formulas[[role]]))
  for (one in by_row[-1]) options[[one$path]] <- as_vector(plain_column(one$values, one$name, FALSE)[keep])
  further <- by_row[intersect(outcome_roles, names(by_row))]
  named <- stats::setNames(options[names(further)], vapply(further, `[[`, "", "name"))
  options[names(further)] <- names(named)
  for (one in priced) named[[one$name]] <- as_vector(plain_column(one$values, one$name, FALSE)[keep])
  options[c("treatment", "subset", "na.action")] <- NULL
  left_out <- rows[!screened$keep]
  list(
    inputs = list(
      x = as_design(designs$index), y = as_vector(outcome_values(left, screened, env)), outcome = deparse1(left),
      a = arms_of(by_row, options, keep), treatment = by_row$treatment$name, named = if (length(named)) named,
      rows = as_vector(which(keep)), notes = screened$notes, left_out = screened$left_out,
      event_words = event_words(status, by_row$event$values), censored_codes = censored_codes(further, original, keep),
      column_labels = column_labels(original), options = Map(portable_option, options, names(options))
    ),
    design = designs$index[-1], formula = formula, keep = keep, treatment = by_row$treatment$values[keep],
    weights = by_row$weights$values[keep],
    data = original[keep, intersect(names(original), c(reserved, names(roles))), drop = FALSE],
    options = Map(portable_option, given[!names(given) %in% c("subset", "na.action")],
                  setdiff(names(given), c("subset", "na.action"))),
    na.action = if (length(left_out)) {
      kind <- if (identical(names(given$missing), "na.exclude")) "exclude" else "omit"
      structure(which(!screened$keep), names = rownames(data)[left_out], class = kind)
    }
  )
}

arms_of <- function(by_row, options, rows) {
  is_by_label <- is.character(options$treated) || is.character(options$control)
  values <- by_row$treatment$values
  if (inherits(values, "haven_labelled")) values <- plain_column(values, by_row$treatment$name, is_by_label)
  as_labels(values[rows], by_row$treatment$name, is_by_label)
}

# Python checks the raw columns, and finds the rows to use, before any transform.
screen <- function(data, rows, roles, left, outcome, by_row, options) {
  columns <- Map(plain_column, data[names(roles)], names(roles), times = roles != "alone")
  is_compared <- grepl("\"", deparse1(left))
  of_outcome <- options[intersect(c("family", "utilities", outcome_roles), names(options))]
  of_outcome[names(of_outcome) != "family"] <- TRUE # it matters only that they are given
  columns[outcome] <- Map(plain_column, data[outcome], outcome, is_compared, is.call(left))
  roles[outcome] <- ifelse(is.name(left) | vapply(columns[outcome], is.numeric, TRUE), "outcome", "compared")
  sent <- columns
  for (one in by_row) {
    sent[[one$name]] <- plain_column(one$values, one$name, FALSE)
    if (!one$name %in% names(roles) || one$path[[1]] == "weights") roles[[one$name]] <- one$path[[1]]
  }
  found <- python(
    "screen",
    columns = lapply(sent, function(column) as_vector(column[rows])), roles = as.list(roles), rows = as_vector(rows),
    missing = c(options$missing, "drop")[[1]], arms = arms_of(by_row, options, rows),
    needed = as.list(vapply(unname(by_row), `[[`, "", "name")),
    named = as.list(as.character(c(options$treated, options$control))), of_outcome = if (is.name(left)) of_outcome
  )
  used <- list2DF(lapply(columns, `[`, rows))
  for (name in names(Filter(is.numeric, used))) {
    if (!is.null(typed <- in_list(found$typed, name))) used[[name]] <- typed
  }
  rownames(used) <- rows
  if (is.name(left) && !found$has_levels) used[[outcome]] <- found$outcomes[[1]]
  c(found, list(used = used[found$keep, , drop = FALSE]))
}

as_design <- function(design, label = "") c(as_named_matrix(design$x, label), list(uses = as_uses(design$uses)))

as_uses <- function(uses) lapply(uses, function(columns) as_vector(columns - 1))

# The user's own labels, of the user's own class, from the control on. `arm` counts each row's from 0.
arm_labels <- function(study, arm) {
  spelling <- match(study$treatment, study$treatment)
  study$treatment[vapply(seq(0, max(arm)), function(k) which.max(tabulate(spelling[arm == k])), 0)]
}

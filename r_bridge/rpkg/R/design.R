# From a formula's terms to a model matrix, for the fit's rows and for new ones.

# The terms with `.` expanded, and with only the variables that they still use.
covariate_terms <- function(formula, data, reserved) {
  terms <- or_abort(stats::terms(formula, data = data[setdiff(names(data), reserved)]), "Check the formula.")
  if (length(attr(terms, "offset"))) {
    abort("offset() can only be a term of the main formula's sum, for a count. Give exposure = instead.")
  }
  refuse_special_terms(attr(terms, "variables"))
  stats::terms(stats::reformulate(c("1", attr(terms, "term.labels")), env = environment(formula)))
}

# The columns that terms use. Any other name must be a constant, such as a degree or some knots.
columns_in <- function(terms, data) {
  is_constant <- function(name) {
    value <- get0(name, environment(terms))
    !is.null(value) && (!is.function(value) || name %in% arguments_of(terms, c("sapply", "vapply", "ave")))
  }
  alone <- vapply(Filter(is.name, as.list(attr(terms, "variables"))[-1]), as.character, "")
  used <- Filter(function(name) name %in% c(names(data), alone) || !is_constant(name), free_names(terms))
  for (name in used) column_of(data, name)
  used
}

# A call's arguments. A long sum is taken apart in a loop, since recursion over thousands of terms would overflow.
operands <- function(call) {
  parts <- list()
  while (call_name(call) == "+" && length(call) == 3 && call_name(call[[2]]) == "+") {
    parts[[length(parts) + 1]] <- call[[3]]
    call <- call[[2]]
  }
  c(as.list(unclass(call))[-1], rev(parts))
}

# As all.vars(), but without the k of settings$k, or a function's own arguments.
free_names <- function(expression) {
  if (!is.call(expression)) {
    return(all.vars(expression))
  }
  parts <- operands(expression)
  switch(call_name(expression),
    `$` = free_names(parts[[1]]),
    `function` = setdiff(free_names(parts[[2]]), names(parts[[1]])),
    as.character(unique(unlist(lapply(parts, free_names))))
  )
}

# The names that stand directly inside a call of one of these functions.
arguments_of <- function(expression, functions) {
  if (!is.call(expression)) {
    return(character())
  }
  parts <- operands(expression)
  own <- if (call_name(expression) %in% functions) vapply(Filter(is.name, parts), as.character, "")
  unname(c(own, unlist(lapply(Filter(is.call, parts), arguments_of, functions))))
}

# These need text as text and an ordered factor in order. Elsewhere both are plain factors.
kept_as_they_are <- function(terms) {
  arguments_of(terms, c("<", ">", "<=", ">=", "as.numeric", "as.double", "as.integer", "as.Date", "nchar"))
}

declared_factors <- function(terms) arguments_of(terms, c("factor", "as.factor", "ordered"))

# How each column is used, which decides the checks that it gets.
covariate_roles <- function(terms, data) {
  used <- columns_in(terms, data)
  roles <- stats::setNames(rep("inside", length(used)), used)
  roles[used %in% kept_as_they_are(terms) & !vapply(data[used], is.numeric, TRUE)] <- "converted"
  roles[used %in% vapply(Filter(is.name, as.list(attr(terms, "variables"))[-1]), as.character, "")] <- "alone"
  replace(roles, used %in% declared_factors(terms), "factor")
}

as_factor <- function(column) {
  if (is.character(column)) column <- factor(column, sort(unique(column), method = "radix"))
  if (is.ordered(column)) factor(column, levels(column), ordered = FALSE) else column
}

# Fill a column's missing values, only so that its terms can be evaluated. What they give there is thrown away.
stood_in <- function(column) {
  absent <- is.na(column)
  if (any(absent)) {
    seen <- sort(column, method = "radix")
    column[absent] <- seen[1 + round((seq_len(sum(absent)) - 0.5) / sum(absent) * (length(seen) - 1))]
  }
  column
}

model_matrix <- function(terms, frame) {
  factors <- names(Filter(function(column) is.factor(column) || is.character(column) || is.logical(column), frame))
  contrasts <- sapply(factors, function(name) "contr.treatment", simplify = FALSE)
  whole <- stats::model.matrix(terms, frame, contrasts.arg = if (length(factors)) contrasts)
  x <- structure(whole[, -1, drop = FALSE], assign = attr(whole, "assign")[-1])
  colnames(x) <- gsub("`", "", colnames(x))
  x
}

check_finite <- function(x, rows, unknown = FALSE) {
  faulty <- which(!is.finite(x) & !unknown, arr.ind = TRUE)
  if (nrow(faulty)) {
    abort(paste0(
      "The term '", colnames(x)[faulty[1, 2]], "' is not finite in rows ", toString(rows[unique(faulty[, 1])], 40),
      ". Change the transform, or remove those rows."
    ))
  }
  replace(x, unknown, NA)
}

# Which cells of the matrix rest on a missing value. `uses` holds the matrix's columns that each covariate is in.
unknown_cells <- function(data, uses, width) {
  unknown <- matrix(FALSE, nrow(data), width)
  for (name in names(uses)) unknown[is.na(data[[name]]), uses[[name]]] <- TRUE
  unknown
}

check_width <- function(terms, frame) {
  widths <- vapply(frame, function(column) if (is.factor(column)) nlevels(column) - 1 else NCOL(column), 0)
  width <- if (length(widths)) sum(apply(attr(terms, "factors") > 0, 2, function(used) prod(widths[used]))) else 0
  if (width > 10000) abort(paste("There are", width, "columns of covariates, and the limit is 10,000. Use fewer."))
}

# The levels of each factor, and the values of each number that the terms make a factor of.
seen_levels <- function(terms, data) {
  has_levels <- vapply(data, is.factor, TRUE) | names(data) %in% declared_factors(terms) & !vapply(data, is_time, TRUE)
  lapply(data[has_levels], function(column) {
    if (is.ordered(column)) levels(column) else as.vector(sort(unique(column), method = "radix"))
  })
}

# The matrix `x`, and what is needed to make it again for new rows.
learn_matrix <- function(terms, data, check = TRUE) {
  data <- data[columns_in(terms, data)]
  plain <- setdiff(names(data), kept_as_they_are(terms))
  data[plain] <- lapply(data[plain], as_factor)
  filled <- replace(data, TRUE, lapply(data, stood_in))
  environment(terms) <- frozen_environment(attr(terms, "variables"), environment(terms), names(data))
  frozen <- lapply(attr(terms, "variables")[-1], freeze, filled, environment(terms))
  attr(terms, "predvars") <- as.call(c(quote(list), frozen))
  remedy <- "Check the formula's terms."
  frame <- or_abort(stats::model.frame(terms, filled, na.action = stats::na.pass, drop.unused.levels = TRUE), remedy)
  if (check) check_row_by_row(terms, filled, frame)
  frame[] <- lapply(frame, function(column) if (is.character(column)) as_factor(column) else column)
  check_width(terms, frame)
  x <- or_abort(model_matrix(terms, frame), remedy)
  in_term <- lapply(attr(terms, "term.labels"), function(label) all.vars(str2lang(label)))[attr(x, "assign")]
  uses <- split(rep(seq_along(in_term), lengths(in_term)), factor(unlist(in_term), names(data)))
  list(
    x = check_finite(x, rownames(data), unknown_cells(data, uses, ncol(x))), terms = terms, names = colnames(x),
    levels = lapply(Filter(is.factor, frame), levels), uses = uses, seen = seen_levels(terms, data),
    stand_ins = lapply(filled, function(column) sort(column, method = "radix")[ceiling(length(column) / 2)])
  )
}

# A fit's design. Layout 1 froze nothing, so its design is learned again from the rows that it holds.
design_of <- function(object) {
  if (!is.null(object$design$uses)) {
    return(object$design)
  }
  terms <- object$design$terms
  data <- object$data[names(object$design$factors)]
  data[] <- Map(plain_column, data, names(data))
  design <- learn_matrix(terms, data, check = FALSE)
  if (!is.null(object$inputs) && !isTRUE(all.equal(c(design$x), as_numbers(object$inputs$x$values$bytes)))) {
    abort("A constant in this fit's formula has changed since the fit. Restore it, or fit again.")
  }
  design
}

# Before layout 5 a design had no `seen`, and took numbers in single precision as they came, so it still does.
new_columns <- function(design, newdata, unseen = "raise", doubted_by = NULL) {
  is_old <- is.null(design[["seen"]])
  levels <- if (is_old) lapply(Filter(is.factor, design$stand_ins), levels) else design$seen
  read_columns(newdata, design$stand_ins, levels, unseen, doubted_by, mends = !is_old)
}

# The index's matrix for new rows. A row that lacks a value is NA throughout, unless the fit kept such rows.
new_matrix <- function(object, newdata, unseen = "raise", doubts = FALSE) {
  newdata <- as_data_frame(newdata, "newdata")
  if (inherits(object, "itr_net")) {
    return(net_matrix(object, newdata, unseen, doubts))
  }
  design <- design_of(object)
  columns <- list2DF(new_columns(design, newdata, unseen, if (doubts) object))
  # Two rows of stand-ins go last, because poly() and others misread a single row.
  filled <- Map(function(column, stand_in) {
    column <- column[seq_len(length(column) + 2)]
    replace(column, is.na(column), stand_in)
  }, columns, design$stand_ins)
  frame <- or_abort(
    stats::model.frame(design$terms, list2DF(filled), xlev = design$levels, na.action = stats::na.pass),
    "Recode it to a level that the fit saw, or make it missing."
  )
  unknown <- unknown_cells(columns, design$uses, length(design$names))
  if (is.null(object$gaps)) unknown[rowSums(unknown) > 0, ] <- TRUE
  x <- model_matrix(design$terms, frame)[seq_len(nrow(newdata)), , drop = FALSE]
  x <- check_finite(x, rownames(newdata), unknown)
  if (!is.null(object$gaps)) {
    x[unknown] <- object$gaps$means[col(x)[unknown]]
    x <- cbind(x, unknown[, object$gaps$flagged + 1, drop = FALSE])
  }
  `rownames<-`(x, rownames(newdata))
}

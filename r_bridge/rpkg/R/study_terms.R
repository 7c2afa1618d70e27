# A fit's formulas in Python's words, so that a new study is adjusted in the same terms by a fit and by its saved copy.

study_terms <- function(study) {
  data <- study$data
  formulas <- Filter(function(given) inherits(given, "formula"), study$options[c("confounders", names(keywords))])
  terms <- Map(function(formula, role) {
    used <- c(names(study$inputs$options[[role]]$uses), all.vars(formula))
    covariate_terms(formula, data, setdiff(names(data), used))
  }, formulas, names(formulas))
  found <- lapply(c(list(formula = design_of(study)$terms), terms), terms_for_python, names(data))
  left <- study$inputs$outcome
  left <- if (left %in% names(data) || !is.call(study$formula[[2]])) as.name(left) else str2lang(left)
  if (is.call(left) && call_name(left) != "I") left <- call("I", left)
  outcome <- term_for_python(list(left), names(data), environment(study$formula))
  c(list(outcome = list(terms = list(outcome), coded = list())), found)
}

terms_for_python <- function(terms, columns) {
  variables <- as.list(attr(terms, "variables"))[-1]
  each <- lapply(attr(terms, "term.labels"), function(label) {
    term_for_python(variables[attr(terms, "factors")[, label] > 0], columns, environment(terms))
  })
  list(terms = each, coded = as.list(declared_factors(terms)))
}

# A product of variables. Its code is "1" if Python cannot compute it.
term_for_python <- function(variables, columns, env) {
  used <- intersect(unlist(lapply(variables, all.vars)), columns)
  code <- tryCatch(
    paste(vapply(variables, function(one) variable_text(with_constants(one, columns, env), env), ""), collapse = ":"),
    error = function(e) "1"
  )
  list(code = code, columns = as.list(used), text = paste(vapply(variables, deparse1, ""), collapse = ":"))
}

# A working model is fitted afresh, so a basis or a grouping need only span the same curves as R's own.
variable_text <- function(variable, env) {
  name <- call_name(variable)
  if (name == "relevel") {
    return(variable_text(variable[[2]], env))
  }
  if (name == "cut") {
    given <- match.call(cut.default, variable)
    breaks <- sort(eval(given$breaks, env))
    stopifnot(length(breaks) > 2)
    sign <- if (isFALSE(eval(given$right, env))) ">=" else ">"
    steps <- lapply(breaks[-c(1, length(breaks))], function(edge) call("(", call(sign, given$x, edge)))
    return(paste0("C(", paste0("1 * ", vapply(steps, code_text, ""), collapse = " + "), ")"))
  }
  if (name %in% c("ns", "bs")) {
    return(spline_text(name, match.call(function(x, df, knots, degree) NULL, variable), env))
  }
  if (is.name(variable) || name %in% names(python_functions)) code_text(variable) else code_text(call("I", variable))
}

spline_text <- function(name, given, env) {
  knots <- eval(given$knots, env)
  size <- if (is.null(knots)) paste0("df=", eval(given$df, env)) else paste0("knots=[", toString(knots), "]")
  stopifnot(size != "df=")
  further <- if (name == "ns") "constraints='center'" else paste0("degree=", c(eval(given$degree, env), 3)[[1]])
  paste0(if (name == "ns") "cr" else "bs", "(", toString(c(code_text(given$x), size, further)), ")")
}

# A stage's formula and condition in Python's words, so that the regime can be saved and read without R.

python_functions <- c(
  I = "I", factor = "C", as.factor = "C", poly = "poly", scale = "scale", pmin = "np.minimum", pmax = "np.maximum",
  ifelse = "np.where", ceiling = "np.ceil", atan = "np.arctan", asinh = "np.arcsinh",
  vapply(c("abs", "cos", "exp", "expm1", "floor", "log", "log10", "log1p", "log2", "round", "sign", "sin", "sqrt",
           "tanh"), function(name) paste0("np.", name), "")
)
python_operators <- c(
  "+" = "+", "-" = "-", "*" = "*", "/" = "/", "^" = "**", "%%" = "%", "%/%" = "//", "&" = "&", "|" = "|",
  "==" = "==", "!=" = "!=", "<" = "<", "<=" = "<=", ">" = ">", ">=" = ">="
)

formula_text <- function(formula) paste("~", terms_text(formula[[length(formula)]]))

terms_text <- function(expression) {
  name <- call_name(expression)
  if (!name %in% c("+", "-", "*", ":", "^", "(")) {
    return(code_text(expression))
  }
  parts <- vapply(as.list(expression)[-1], terms_text, "")
  if (name == "(") paste0("(", parts, ")") else joined(parts, name)
}

joined <- function(parts, operator) {
  if (length(parts) == 1) paste0(operator, parts) else paste(parts[[1]], operator, parts[[2]])
}

code_text <- function(expression) {
  if (is.name(expression)) {
    name <- as_utf8(as.character(expression))
    return(if (grepl("^([A-Za-z][A-Za-z0-9_]*|\\.)$", name)) name else paste0("`", name, "`"))
  }
  if (!is.call(expression)) {
    return(if (is.character(expression)) paste0("'", as_utf8(expression), "'") else format(1 * expression, digits = 15))
  }
  name <- call_name(expression)
  arguments <- as.list(expression)[-1]
  if (name == "%in%" && call_name(arguments[[2]]) == "c") {
    each <- lapply(as.list(arguments[[2]])[-1], function(value) call("==", arguments[[1]], value))
    return(code_text(call("(", Reduce(function(one, other) call("|", one, other), each))))
  }
  is_known <- name %in% c("(", "!", names(python_operators), names(python_functions))
  most <- if (name %in% c("factor", "as.factor", "log", "scale")) 1 else 3
  if (!is_known || length(arguments) > most || any(nzchar(setdiff(names(arguments), "degree")))) {
    abort(paste0("A stage cannot compute ", deparse1(expression), ". Add it to the data as a column."))
  }
  parts <- vapply(arguments, code_text, "")
  if (name %in% c("&", "|")) parts <- paste0("(", parts, ")") # which bind more tightly in Python
  if (name == "(") {
    paste0("(", parts, ")")
  } else if (name == "!") {
    paste0("((", parts, ") == 0)")
  } else if (name %in% names(python_functions)) {
    paste0(python_functions[[name]], "(", toString(parts), ")")
  } else {
    joined(parts, python_operators[[name]])
  }
}

# A column's bare name, or whatever gives its name as text.
column_name <- function(expression, columns, env) {
  if (is.name(expression) && as.character(expression) %in% columns) {
    return(as.character(expression))
  }
  given <- tryCatch(eval(expression, env), error = function(e) deparse1(expression))
  if (!is_name(given)) abort(paste0(deparse1(expression), " must be the name of a column. Add it to the data."))
  given
}

condition_text <- function(expression, columns, env) {
  if (call_name(expression) == "~") expression <- expression[[length(expression)]]
  if (!is.call(expression) || !any(all.vars(expression) %in% columns)) {
    given <- column_name(expression, columns, env)
    if (given %in% columns) {
      return(given)
    }
    expression <- or_abort(str2lang(given), "Give eligible as a column or a condition.")
  }
  code_text(with_constants(expression, columns, env))
}

# The expression with the value of each single constant that it names.
with_constants <- function(expression, columns, env) {
  constants <- mget(setdiff(all.vars(expression), columns), env, ifnotfound = list(NULL), inherits = TRUE)
  do.call(substitute, list(expression, Filter(function(value) is.atomic(value) && length(value) == 1, constants)))
}

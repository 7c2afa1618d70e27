# A count's exposure, as glm() takes it.

offsets_in <- function(formula) {
  right <- formula[[length(formula)]]
  Filter(function(term) call_name(term) == "offset", if (call_name(right) == "+") operands(right) else list(right))
}

# offset(log(years)) in the formula is exposure = years. An offset of anything else is the exposure's logarithm.
with_offset <- function(options, formula) {
  offsets <- offsets_in(formula)
  if (!length(offsets)) {
    return(options)
  }
  inside <- offsets[[1]][[2]]
  is_log <- call_name(inside) == "log" && length(inside) == 2
  if (length(offsets) > 1 || !(is_log || identical(options$family, "count"))) {
    abort(paste(
      "offset() is for a count's exposure, as in offset(log(years)); if it is already a logarithm, add",
      "family = \"count\". For another outcome, subtract it from the outcome, or give it as baseline."
    ))
  }
  exposure <- stats::as.formula(call("~", if (is_log) inside[[2]] else call("exp", inside)), environment(formula))
  if (!is.null(options$exposure) && !identical(deparse1(options$exposure), deparse1(exposure))) {
    abort("offset() already gives the exposure. Remove one or the other.")
  }
  replace(options, "exposure", list(exposure))
}

without_offset <- function(formula) {
  if (length(offsets <- offsets_in(formula))) {
    terms <- if (call_name(formula[[2]]) == "+") setdiff(operands(formula[[2]]), offsets) else list()
    formula[[2]] <- Reduce(function(sum, term) call("+", sum, term), terms, 1)
  }
  formula
}

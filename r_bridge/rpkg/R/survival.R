# Censored times, as the package survival writes them.

# Surv(time, status) on the left, as a column of times and one of events. survival reads its own codings.
split_surv <- function(left, data, env) {
  is_call <- call_name(left) == "Surv"
  if (!is_call && !(is.name(left) && inherits(data[[as.character(left)]], "Surv"))) {
    return(NULL)
  }
  if (is_call && !requireNamespace("survival", quietly = TRUE)) abort("Install survival.", "DependencyError")
  if (is_call) left <- match.call(survival::Surv, `[[<-`(left, 1, quote(survival::Surv)))
  used <- lapply(data[columns_in(stats::as.formula(call("~", left), env), data)], function(column) {
    if (inherits(column, "haven_labelled")) unlabelled(column) else column
  })
  remedy <- "Say which status is the event, as in Surv(time, status == 2)."
  found <- or_abort(withCallingHandlers(eval(left, used, env), warning = function(w) stop(conditionMessage(w))), remedy)
  if (attr(found, "type") != "right") abort(paste("Only right-censored times of one event can be used.", remedy))
  parts <- if (is_call) vapply(as.list(left)[-1], deparse1, "") else as.character(left)
  stats::setNames(list(unclass(found)[, 1], unclass(found)[, 2]), c(parts, "event")[1:2])
}

# A horizon that is a difftime, as a number in the unit of the times.
horizon_in_units <- function(horizon, left, data, env) {
  if (call_name(left) == "Surv") left <- match.call(survival::Surv, left)$time
  times <- tryCatch(eval(left, data, env), error = function(e) NULL)
  if (!inherits(times, "difftime")) {
    abort("horizon is a difftime, but the times have no unit. Give it as a plain number, in the unit of the times.")
  }
  as.double(horizon, units = units(times))
}

# A labelled status column's words for the codes that are taken as censored, and as the event.
event_words <- function(status, event) {
  labels <- attr(status, "labels", exact = TRUE)
  if (is.null(names(labels)) || !is.numeric(unclass(event))) {
    return(NULL)
  }
  words <- names(labels)[match(unlabelled(status)[match(0:1, unlabelled(event))], labels)]
  as.list(replace(words, is.na(words), ""))
}

# survival gives these a meaning of their own. Here they would enter the rule as covariates.
special_terms <- c(
  cluster = "Give cluster = instead.", frailty = "Give cluster = instead.",
  strata = "To adjust for it, give confounders = ~ factor(...). To let the effect vary with it, write factor(...).",
  tt = "Use only what was known before treatment."
)

refuse_special_terms <- function(expression) {
  if (is.call(expression)) {
    name <- sub("^frailty[.].*", "frailty", call_name(expression))
    if (name %in% names(special_terms)) abort(paste0(name, "() would be taken as a covariate. ", special_terms[[name]]))
    lapply(Filter(is.call, as.list(unclass(expression))[-1]), refuse_special_terms)
  }
}

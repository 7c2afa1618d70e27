#' Reduce a rule to one that fits on a card
#'
#' The card asks about the covariates as they came, whatever the formula made of them, and has round cut-offs. It is the
#' one with the most benefit by the fit's predictions. A question that would change nobody's arm, or gain next to
#' nothing, is left out. A date cannot be asked about.
#'
#' @param fit A fit from [itr()].
#' @param kind A `"tree"` of yes/no questions, for any number of arms; or for two, a `"points"` score, in which each
#'   item earns 1 to 4 points and the total is set against a threshold.
#' @param ... Must be empty.
#' @param depth Of a tree: the most questions for one patient, from 1 to 3. The default is 2.
#' @param items Of a score: the most items, up to 12, on at most six covariates. The default is 8.
#' @param covariates Those that the card may ask about, as names or as `~ age + sex`. The default is all the formula's.
#' @return A rule that prints as its card and plots as a chart. [predict()][predict.itr()] needs only the card's
#'   covariates, and its effect is the mean in the patient's group. [summary()][summary.itr()] states what simplifying
#'   costs against the full rule, and what it gains over one arm. [held_out_value()], [save_itr()], [report()],
#'   [validate()] and [sensitivity()] take it.
#' @examplesIf itr_available()
#' set.seed(1)
#' trial <- data.frame(age = sample(30:90, 1000, TRUE), bmi = rnorm(1000, 26, 4), a = rbinom(1000, 1, 0.5))
#' trial$y <- with(trial, a * (age - 60.5) / 10 + rnorm(1000))
#' card <- simplify(itr(y ~ age + bmi, trial, treatment = a), "tree")
#' card
#' plot(card)
#' predict(card, data.frame(age = c(45, 70), bmi = 25), type = "recommendation")
#' @export
simplify <- function(fit, kind = "tree", ..., depth = NULL, items = NULL, covariates = NULL) {
  refuse_dots(...)
  if (inherits(fit, "itr_small")) fit <- full_rule(fit)
  if (inherits(covariates, "formula")) covariates <- all.vars(covariates)
  asked <- list(kind = kind, depth = depth, items = items, covariates = if (length(covariates)) as.list(covariates))
  found <- python("simplify", fit = handle(fit), asked = asked)
  small <- new_rule(found, "itr_small")
  small$live$with_data <- found$handle
  own <- list(full = fit, asked = asked, arms = fit$arms, data = fit$data, keep = fit$keep, na.action = fit$na.action)
  with_parts(small, c(found[c("columns", "factors", "watched", "json")], own))
}

full_rule <- function(small) {
  if (is.null(small$whole)) small$full else small$full[as.character(small$arms[[2]])]
}

# After readRDS() a small rule is its saved form. What needs the data simplifies the full rule again.
handle_with_data <- function(object) {
  if (!inherits(object, "itr_small")) {
    return(handle(object))
  }
  if (!is.null(object$whole)) {
    return(python("contrast", rule = handle_with_data(object$whole), position = object$position))
  }
  live <- object$live
  if (is_gone(live$with_data)) {
    found <- python("simplify", fit = handle(object$full), asked = object$asked)
    if (!identical(found$text, object$text)) {
      caution("This itrstat simplifies the fit differently, so new inference describes another card.", "RefitWarning")
    }
    live$with_data <- found$handle
  }
  live$with_data
}

draw_chart <- function(found) {
  old <- graphics::par(mar = rep(0.5, 4))
  on.exit(graphics::par(old))
  boxes <- found$boxes
  bottom <- found$rows - 0.5 + 0.6 * nzchar(found$note)
  graphics::plot(NULL, xlim = 0:1, ylim = c(bottom, -0.5), axes = FALSE, ann = FALSE)
  for (k in seq_len(NROW(found$links))) {
    ends <- boxes[1 + c(found$links$start[[k]], found$links$end[[k]]), ]
    middle <- min(ends$row[[1]] + 0.5, ends$row[[2]])
    graphics::lines(rep(ends$x, each = 2), c(ends$row[[1]], middle, middle, ends$row[[2]]), col = "grey40")
    graphics::text(ends$x[[2]], middle, found$links$text[[k]], adj = c(0.5, -0.4), cex = 0.9)
  }
  across <- 1 / graphics::strwidth("n", cex = 0.9)
  wrapped <- function(text, width) paste(strwrap(strsplit(text, "\n")[[1]], max(width * across, 8)), collapse = "\n")
  labels <- unlist(Map(wrapped, boxes$text, boxes$width))
  wide <- graphics::strwidth(labels, cex = 0.9) / 2 + 0.012
  high <- graphics::strheight(labels, cex = 0.9) / 2 + 0.7 * graphics::strheight("n")
  colours <- c("grey40", "grey40", rep_len(arm_colours, 20))[boxes$arm + 2]
  for (fill in list("white", ifelse(boxes$arm < 0, "white", faint(colours)))) {
    graphics::rect(boxes$x - wide, boxes$row - high, boxes$x + wide, boxes$row + high, col = fill, border = colours)
  }
  graphics::text(boxes$x, boxes$row, labels, cex = 0.9)
  graphics::text(0.5, found$rows - 0.45, wrapped(found$note, 1), adj = c(0.5, 1), cex = 0.8, col = "grey40")
}

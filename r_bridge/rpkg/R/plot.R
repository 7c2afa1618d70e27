#' Plot a fit or a result
#'
#' For a fit: the predicted effect with its pointwise interval, against the covariate on which it depends most, and
#' the spread of the patients; or the cross-validation of the bandwidth. A rule that is a curve of one index is drawn
#' along that, with its roots and the treated regions (shaded). With `shared_index = TRUE`, one plot shows which arm is
#' best along the index. A small rule is drawn as its chart. The plots are those of the Python package, drawn with R's
#' own graphics.
#'
#' @param x A fit, a loaded rule, or the result of an inference function or [compare_itr()].
#' @param which `"curve"` or `"cv"`.
#' @param level The band's level.
#' @param ... Labels, limits and other arguments of [graphics::plot()], for each panel.
#' @return `x`, invisibly.
#' @inherit itr examples
#' @aliases plot.itr
#' @export
plot.itr_rule <- function(x, which = c("curve", "cv"), level = 0.95, ...) {
  if (match.arg(which) == "curve") {
    figure <- python("rule_figure", rule = rule_handle(x), level = level, inches = graphics::par("fin")[[1]])
  } else if (inherits(x, "itr")) {
    figure <- python("cv_figure", fit = handle(x))
  } else {
    abort("A loaded rule does not hold its cross-validation. Plot the fit.")
  }
  plotted(x, figure, ...)
}

#' @rdname plot.itr_rule
#' @export
plot.itr_result <- function(x, ...) {
  if (!nrow(x)) abort("This result has no rows to plot.")
  scene <- attr(x, "scene")
  if (is.null(scene)) {
    caution(paste(
      "This result was made by an earlier itrstat, or has lost its attributes, so only its intervals are drawn.",
      "Compute it again for its own plot."
    ), "ItrstatWarning")
    scene <- "null"
  }
  plotted(x, python("result_figure", scene = scene, title = attr(x, "title"), table = table_columns(x)), ...)
}

#' @export
plot.itr_comparison <- function(x, ...) {
  plotted(x, python("comparison_figure", table = table_columns(x), title = attr(x, "title")), ...)
}

plotted <- function(x, figure, ...) {
  draw_figure(figure, ...)
  invisible(x)
}

table_columns <- function(table) lapply(as.list(table), as_vector)

blue <- "#0072B2"
orange <- "#D55E00"
green <- "#009E73"

faint <- function(colour, opacity = 0.2) grDevices::adjustcolor(colour, opacity)

ribbon <- function(x, low, high) graphics::polygon(c(x, rev(x)), c(low, rev(high)), col = faint(blue), border = NA)

# An empty plot, in which the caller's labels and limits override the defaults.
canvas <- function(x, y, defaults, ...) {
  do.call(graphics::plot, c(list(x, y, type = "n", bty = "l"), utils::modifyList(defaults, list(...))))
}

# A row of panels for each arm, under its label.
in_panels <- function(x, parts, draw, columns = 1) {
  if (length(parts) * columns > 1) {
    old <- graphics::par(mfrow = c(length(parts), columns), mar = c(4.1, 4.1, 2.6, 1))
    on.exit(graphics::par(old))
  }
  for (k in seq_along(parts)) {
    draw(parts[[k]])
    if (length(parts) > 1) graphics::mtext(names(parts)[[k]], adj = 1, line = 1, font = 2)
  }
  invisible(x)
}

#' Plot a fit or a result
#'
#' For a fit: the curve with its pointwise band, the roots, the treated regions (shaded) and the
#' spread of the index; or the cross-validation of the bandwidth. An effect that follows risk is drawn against
#' the expected outcome without treatment, or against a stronger modifier.
#'
#' @param x A fit, a loaded rule, or the result of an inference function or [compare_itr()].
#' @param which `"curve"` or `"cv"`.
#' @param level The band's level.
#' @param ... Passed to [graphics::plot()].
#' @return `x`, invisibly.
#' @inherit itr examples
#' @aliases plot.itr
#' @export
plot.itr_rule <- function(x, which = c("curve", "cv"), level = 0.95, ...) {
  if (length(x$arms) > 2) {
    return(in_panels(x, each_arm(x), function(one) plot(one, which, level, ...)))
  }
  if (match.arg(which) == "cv") {
    if (!inherits(x, "itr")) abort("A loaded rule does not hold its cross-validation. Plot the fit.")
    cv <- python("details", fit = handle(x), name = "cv")
    canvas(cv$bandwidth, cv$cv, list(log = "x", xlab = "bandwidth", ylab = "leave-one-out loss"), ...)
    graphics::lines(cv$bandwidth, cv$cv, type = "b", col = blue)
    graphics::abline(v = x$bandwidth, col = orange, lty = 2)
    return(invisible(x))
  }
  draw_effect(python("picture", rule = handle(x), level = level), ...)
  invisible(x)
}

draw_effect <- function(found, ...) {
  limits <- found$ylim + diff(found$ylim) * c(0, if (length(found$others)) 0.3 else 0) # room for the legend
  labels <- list(xlim = found$xlim, ylim = limits, xaxs = "i", yaxs = "i", xlab = found$axis, ylab = found$label)
  canvas(found$along, found$effect, labels, ...)
  graphics::mtext(found$caution, adj = 0, col = "firebrick", cex = 0.8)
  boxes <- matrix(found$shaded, ncol = 4)
  boxes[boxes[, 4] == found$ylim[[2]], 4] <- limits[[2]]
  if (nrow(boxes)) graphics::rect(boxes[, 1], boxes[, 3], boxes[, 2], boxes[, 4], col = faint(green, 0.12), border = NA)
  if (length(found$heights)) draw_histogram(found$edges, found$heights)
  graphics::abline(h = found$edge)
  if (length(found$band) && found$is_discrete) {
    graphics::segments(found$along, found$band[1, ], y1 = found$band[2, ], col = blue)
  } else if (length(found$band)) {
    ribbon(found$along, found$band[1, ], found$band[2, ])
  }
  graphics::lines(found$along, found$effect, type = if (found$is_discrete) "p" else "l", pch = 19, col = blue, lwd = 2)
  graphics::points(found$roots, rep(found$edge, length(found$roots)), pch = 19, col = orange)
  styles <- c(3, 2)[seq_along(found$others)]
  for (k in seq_along(styles)) {
    graphics::lines(found$others[[k]][[1]], found$others[[k]][[2]], col = blue, lty = styles[[k]])
  }
  if (length(styles)) {
    graphics::legend("top", c(found$name, names(found$others)), lty = c(1, styles), col = blue, bty = "n", cex = 0.8)
  }
}

# The spread of the patients, along the bottom of the plot.
draw_histogram <- function(edges, heights) {
  box <- graphics::par("usr")
  tops <- box[[3]] + 0.13 * diff(box[3:4]) * heights / max(heights)
  graphics::rect(edges[-length(edges)], box[[3]], edges[-1], tops, col = faint("grey40", 0.4), border = NA)
}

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
  found <- python("picture", rule = handle(x), level = level)
  if (is.null(found$curve)) {
    if (is.null(found$lines)) draw_blend(found, ...) else draw_risk(found, ...)
    return(invisible(x))
  }
  drawn <- found$curve
  line <- found$edge
  limits <- range(drawn$effect, stats::quantile(c(drawn$low, drawn$high), c(0.03, 0.97)), line)
  limits[[1]] <- limits[[1]] - 0.2 * diff(limits)
  canvas(drawn$index, drawn$effect, list(xlab = "index", ylab = found$label, ylim = limits), ...)
  graphics::mtext(found$caution, adj = 0, col = "firebrick", cex = 0.8)
  box <- graphics::par("usr")
  for (i in seq_len(nrow(found$ranges))) {
    span <- pmin(pmax(found$ranges[i, ], box[[1]]), box[[2]])
    graphics::rect(span[[1]], box[[3]], span[[2]], box[[4]], col = faint(green, 0.12), border = NA)
  }
  edges <- seq(min(drawn$index), max(drawn$index), length.out = length(found$effect$histogram) + 1)
  draw_histogram(edges, found$effect$histogram)
  ribbon(drawn$index, drawn$low, drawn$high)
  graphics::abline(h = line)
  graphics::lines(drawn$index, drawn$effect, col = blue, lwd = 2)
  flips <- found$ranges[is.finite(found$ranges)]
  graphics::points(flips, rep(line, length(flips)), pch = 19, col = orange)
  invisible(x)
}

draw_risk <- function(found, ...) {
  along <- seq(found$view[[1]], found$view[[2]], length.out = 50)
  seen <- lapply(found$lines, function(line) stats::approx(line[[1]], line[[2]], along, rule = 2, ties = mean)$y)
  limits <- range(unlist(seen), found$edge)
  limits <- limits + diff(limits) * c(-0.2, if (length(seen) > 1) 0.4 else 0) # room for the histogram and the legend
  canvas(along, seen[[1]], list(xaxs = "i", xlab = found$axis, ylab = found$label, ylim = limits), ...)
  graphics::mtext(found$caution, adj = 0, col = "firebrick", cex = 0.7)
  box <- graphics::par("usr")
  graphics::rect(box[[1]], found$edge, box[[2]], box[[if (found$sign > 0) 4 else 3]], col = faint(green, 0.12),
                 border = NA)
  draw_histogram(found$edges, found$histogram / abs(diff(found$edges)))
  graphics::abline(h = found$edge)
  styles <- if (length(found$lines) == 1) 1 else c(3, 1, 2)
  for (k in seq_along(styles)) {
    graphics::lines(found$lines[[k]][[1]], found$lines[[k]][[2]], col = blue, lwd = 2, lty = styles[[k]])
  }
  if (length(styles) > 1) graphics::legend("top", names(found$lines), lty = styles, col = blue, bty = "n", cex = 0.8)
}

# The spread of the patients, along the bottom of the plot.
draw_histogram <- function(edges, heights) {
  box <- graphics::par("usr")
  tops <- box[[3]] + 0.13 * diff(box[3:4]) * heights / max(heights)
  graphics::rect(edges[-length(edges)], box[[3]], edges[-1], tops, col = faint("grey40", 0.4), border = NA)
}

draw_blend <- function(found, ...) {
  place <- 100 * (seq_along(found$effect$ranked) - 0.5) / length(found$effect$ranked)
  line <- found$edge
  labels <- list(
    xlab = "patients, from the least predicted effect to the most (%)", ylab = found$label,
    ylim = range(found$effect$ranked, line)
  )
  canvas(place, found$effect$ranked, labels, ...)
  graphics::mtext(found$caution, adj = 0, col = "firebrick", cex = 0.7)
  box <- graphics::par("usr")
  span <- c(0, 100 * found$share_treated)
  if (found$sign > 0) span <- 100 - span
  graphics::rect(span[[1]], box[[3]], span[[2]], box[[4]], col = faint(green, 0.12), border = NA)
  graphics::abline(h = line)
  graphics::lines(place, found$effect$ranked, col = blue, lwd = 2)
}

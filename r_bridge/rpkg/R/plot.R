blue <- "#0072B2"
orange <- "#D55E00"
green <- "#009E73"
arm_colours <- c(blue, orange, green, "#CC79A7", "#E69F00", "#56B4E9", "#8C8C00")

faint <- function(colour, opacity = 0.2) grDevices::adjustcolor(colour, opacity)

ribbon <- function(x, low, high, colour = blue) {
  graphics::polygon(c(x, rev(x)), c(low, rev(high)), col = faint(colour), border = NA)
}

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
#' spread of the index; or the cross-validation of the bandwidth. A sum of terms is drawn along the index that explains
#' the most of it, or against the expected outcome without treatment. With `shared_index = TRUE`, one plot shows
#' which arm is best along the index. A small rule is drawn as its chart.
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
  chart <- if (!is_read_in_r(x) && match.arg(which) == "curve") python("chart", rule = handle(x))
  if (!is.null(chart)) {
    draw_chart(chart)
    return(invisible(x))
  }
  if (length(x$arms) > 2) {
    lineup <- if (match.arg(which) == "curve") python("lineup_picture", rule = rule_handle(x))
    if (!is.null(lineup)) {
      draw_lineup(lineup, as.character(x$arms), ...)
      return(invisible(x))
    }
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
  draw_effect(python("picture", rule = rule_handle(x), level = level), ...)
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

# Every arm's curve along their shared index. The control is black, and each line is thick where its arm is the best.
draw_lineup <- function(found, arms, ...) {
  colours <- c("black", rep_len(arm_colours, length(arms) - 1))
  styles <- c(1, 1 + (seq_along(arms[-1]) - 1) %/% length(arm_colours))
  label <- paste0("effect against ", arms[[1]], if (found$has_costs) ", after costs")
  limits <- found$ylim + diff(found$ylim) * c(0, 0.08 * ceiling(length(arms) / 5)) # room for the legend
  labels <- list(xlim = found$xlim, ylim = limits, xaxs = "i", yaxs = "i", xlab = found$axis, ylab = label)
  canvas(found$along, found$curves[1, ], labels, ...)
  graphics::mtext(paste("The strip shows the best arm.", found$caution), adj = 0, cex = 0.8)
  draw_histogram(found$edges, found$heights)
  graphics::matlines(found$along, t(found$curves), type = if (found$is_discrete) "p" else "l", pch = 19, lty = styles,
                     col = colours)
  box <- graphics::par("usr")
  strip <- box[[4]] - c(0.07, 0) * diff(box[3:4])
  for (k in seq_len(nrow(found$stretches))) {
    ends <- found$stretches[k, 1:2]
    arm <- found$stretches[k, 3] + 1
    if (!found$is_discrete) {
      best <- stats::approx(found$along, found$curves[arm, ], seq(ends[[1]], ends[[2]], length.out = 50))
      graphics::lines(best, col = colours[[arm]], lwd = 4)
    }
    graphics::rect(ends[[1]], strip[[1]], ends[[2]], strip[[2]], col = faint(colours[[arm]], 0.25), border = NA)
    if (graphics::strwidth(arms[[arm]]) < diff(ends)) graphics::text(mean(ends), mean(strip), arms[[arm]])
  }
  graphics::abline(v = found$crossings, lty = 3, col = "grey40")
  graphics::legend("top", arms, col = colours, lty = styles, ncol = min(length(arms), 5), bty = "n", cex = 0.8,
                   inset = 0.07)
}

# The spread of the patients, along the bottom of the plot.
draw_histogram <- function(edges, heights) {
  box <- graphics::par("usr")
  tops <- box[[3]] + 0.13 * diff(box[3:4]) * heights / max(heights)
  graphics::rect(edges[-length(edges)], box[[3]], edges[-1], tops, col = faint("grey40", 0.4), border = NA)
}

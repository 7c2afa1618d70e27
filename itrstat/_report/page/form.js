// One patient's effect, interval and advice, by the same steps as the rule's predict().
// It is the body of a function of `suffix`, which ends the ids of this form's elements, and of the policy's `chooseArm`.
const byId = (id) => document.getElementById(id + suffix);
const rule = JSON.parse(byId("rule").textContent);
const form = byId("patient");

const sum = (values) => values.reduce((total, value) => total + value, 0);
const dot = (a, b) => sum(a.map((value, j) => value * b[j]));
const clip = (value, low, high) => Math.min(Math.max(value, low), high);
const nthPart = (values, k, count) => values.slice((k * values.length) / count, ((k + 1) * values.length) / count);
const roundToEven = (x) => (Math.abs(x % 1) === 0.5 ? 2 * Math.round(x / 2) : Math.round(x));
const modulo = (a, b) => (a % b && a < 0 !== b < 0 ? (a % b) + b : a % b); // as NumPy's, to the last digit

const operations = {
  Add: (a, b) => a + b, Sub: (a, b) => a - b, Mult: (a, b) => a * b, Div: (a, b) => a / b, Pow: Math.pow,
  FloorDiv: (a, b) => Math.round((a - modulo(a, b)) / b), Mod: modulo,
  BitAnd: (a, b) => a & b, BitOr: (a, b) => a | b, USub: (a) => -a, UAdd: (a) => a, Invert: (a) => +!a,
  Eq: (a, b) => +(a === b), NotEq: (a, b) => +(a !== b),
  Lt: (a, b) => +(a < b), LtE: (a, b) => +(a <= b), Gt: (a, b) => +(a > b), GtE: (a, b) => +(a >= b),
  I: (a) => a, abs: Math.abs, arcsinh: Math.asinh, arctan: Math.atan, cbrt: Math.cbrt, ceil: Math.ceil, clip,
  cos: Math.cos, exp: Math.exp, expm1: Math.expm1, floor: Math.floor, log: Math.log, log10: Math.log10,
  log1p: Math.log1p, log2: Math.log2, maximum: Math.max, minimum: Math.min, power: Math.pow,
  round: (a, digits = 0) => roundToEven(a * 10 ** digits) / 10 ** digits,
  sign: Math.sign, sin: Math.sin, sqrt: Math.sqrt, square: (a) => a * a, tanh: Math.tanh,
  where: (test, a, b) => (test ? a : b),
};

function evaluate(node, inputs) {
  if (typeof node === "number") return node;
  if ("input" in node) return inputs[node.input];
  const values = node.of.map((child) => evaluate(child, inputs));
  if ("operation" in node) return operations[node.operation](...values);
  const piece = node.pieces[node.breaks.filter((edge) => edge < values[0]).length];
  return piece.powers.reduceRight((total, term) => (total * (values[0] - piece.centre)) / piece.scale + term, 0);
}

// The rule's columns, or what keeps this patient from an answer.
function encode(inputs) {
  const absent = rule.columns.map((column) => column.inputs.some((i) => Number.isNaN(inputs[i])));
  if (!rule.imputation && absent.includes(true)) return "Fill in every value to see the prediction.";
  const isNew = (factor) => !factor.inputs.some((i) => Number.isNaN(inputs[i])) && !factor.levels.includes(evaluate(factor.of, inputs));
  const unseen = rule.seen.find(isNew);
  if (unseen) return `The study had no patient in this group of ${rule.fields[unseen.inputs[0]].name}, so the rule has no answer.`;
  const product = (column) => column.factors.reduce((total, factor) => total * evaluate(factor, inputs), 1);
  const x = rule.columns.map((column, j) => (absent[j] ? rule.imputation.means[j] : product(column)));
  if (!x.every(Number.isFinite)) return "The rule cannot be computed for these values. Check them.";
  return x.concat(rule.imputation ? rule.imputation.flagged.map((j) => +absent[j]) : []);
}

// Reads any values that stand on a grid at one point of it, and holds them at its ends.
function readerAt(point, grid) {
  const lower = clip(grid.filter((edge) => edge <= point).length - 1, 0, grid.length - 2);
  const share = clip((point - grid[lower]) / (grid[lower + 1] - grid[lower]) || 0, 0, 1);
  const between = (a, b) => (Array.isArray(a) ? a.map((value, j) => between(value, b[j])) : a + share * (b - a));
  return (values) => between(values[lower], values[lower + 1]);
}

const centredBy = (x, centre) => x.map((value, j) => value - centre[j]);

const isBeyond = (centred, usual) => centred.some((value, j) => Math.abs(value) > usual[j]);

// As the KINDS of `_numerics/steps.py` do.
const stepKinds = {
  sum: (inputs, { coef, centre, low, high, level }) =>
    level + dot(inputs.map((value, j) => (low.length ? clip(value, low[j], high[j]) : value) - centre[j]), coef),
  curve: ([value], { knots, heights }) => readerAt(value, knots)(heights),
  form: (inputs, { matrix }) => sum(inputs.map((value, k) => value * dot(nthPart(matrix, k, inputs.length), inputs))),
  trees: (inputs, { roots, column, below, value }) => {
    const leaf = (node) => (column[node] < 0 ? value[node] : leaf(below[node] + (inputs[column[node]] > value[node])));
    return sum(roots.map(leaf));
  },
  product: ([a, b]) => a * b,
  ratio: ([a, b]) => a / b,
  least: ([a, b]) => Math.min(a, b),
  most: ([a, b]) => Math.max(a, b),
};

// Any result that is `given` is taken as it is.
function calculate(x, { steps, results }, given = {}) {
  const columns = [...x];
  const known = new Map(Object.entries(given).map(([name, value]) => [results[name], value]));
  for (const step of steps) columns.push(known.get(columns.length) ?? stepKinds[step.kind](step.of.map((j) => columns[j]), step));
  return Object.fromEntries(Object.entries(results).map(([name, j]) => [name, columns[j]]));
}

// As FittedEffect does.
function fittedEffect(x, { calculation, line, outline, reach }) {
  const { effect, control, ...others } = calculate(x, calculation);
  const axes = Object.keys(others).filter((name) => name.startsWith("axis")).sort().map((name) => others[name]);
  const index = line && dot(centredBy(x, line.centre), line.coef);
  const isFar = reach
    ? isBeyond(centredBy(x, reach.centre), reach.usual)
    : Math.abs(index - (line.grid[0] + line.grid.at(-1)) / 2) > (0.5 + rule.far_outside) * (line.grid.at(-1) - line.grid[0]);
  return { effect, control, axes: outline ? axes : [index], isFar };
}

// As Tree and Points do.
function groupOnCard(x, { kind, questions, branches, points, starts }) {
  const asked = ({ column, choice }) => sum((choice?.chosen ?? [0]).map((offset) => x[column + offset]));
  const answers = questions.map((question) => +(asked(question) > question.cut === question.is_above));
  if (kind === "points") return starts.filter((start) => start <= dot(answers, points)).length - 1;
  const leaf = (node) => (node < 0 ? -1 - node : leaf(branches[node][answers[node]]));
  return leaf(questions.length ? 0 : -1);
}

function cardEffect(x, card) {
  const group = groupOnCard(x, card.grouping);
  return { effect: card.effects[group], control: card.controls[group], group, isFar: isBeyond(centredBy(x, card.centre), card.usual) };
}

const effects = { calculation: fittedEffect, net_benefit: fittedEffect, card: cardEffect };

// As Reasons does: the average effect, and then each reason's part.
function partsOf(x, effect, { each, typical, offsets, average }) {
  const risks = Object.keys(effect.calculation?.results ?? {}).filter((name) => name.startsWith("risk")).sort();
  const own = [...x, ...risks.map((name) => calculate(x, effect.calculation)[name])];
  const effectGiven = (values) => {
    const given = Object.fromEntries(risks.map((name, k) => [name, values[x.length + k]]));
    return (effect.calculation ? calculate(values.slice(0, x.length), effect.calculation, given) : cardEffect(values, effect)).effect;
  };
  const parts = offsets.map((offset) => -offset);
  for (const order of [[...each.keys()], [...each.keys()].reverse()]) {
    const moving = [...typical];
    let before = effectGiven(moving);
    for (const k of order) {
      for (const j of each[k].of) moving[j] = own[j];
      const after = effectGiven(moving);
      parts[k] += (after - before) / 2;
      before = after;
    }
  }
  return [average, ...parts.filter((_, k) => each[k].of.length)];
}

// As IndexBands does.
function indexInterval(x, { line }, bands, { effect, axes }) {
  const read = readerAt(axes[0], bands.grid);
  const [typical, slope, cross] = [read(bands.typical), read(bands.slope), read(bands.cross)];
  const lever = centredBy(x, line.centre).map((value, j) => (value - typical[j]) * slope);
  const variance = read(bands.variance) + dot(lever, bands.covariance.map((row, j) => 2 * cross[j] + dot(row, lever)));
  const reach = read(bands.critical) * Math.sqrt(Math.max(variance, 0));
  const [middle, limit] = [effect - read(bands.bias), bands.limit || Infinity];
  return { low: Math.min(clip(middle - reach, -limit, limit), effect), high: Math.max(clip(middle + reach, -limit, limit), effect) };
}

// As PosteriorBands does.
function posteriorInterval(x, _, bands, { effect, axes }) {
  const most = rule.clipped_at;
  const squares = centredBy(x, bands.centre).map((value, j) => clip(value / bands.scale[j], -most, most) ** 2);
  const along = axes.reduce((total, axis, k) => total * readerAt(axis, bands.knots[k])(bands.lines[k]), 1);
  const reach = bands.critical * Math.sqrt(along * (bands.usual + dot(squares, bands.unusual)));
  const limit = Math.max(bands.limit || Infinity, Math.abs(effect));
  return { low: Math.max(effect - reach, -limit), high: Math.min(effect + reach, limit) };
}

const intervals = { index: indexInterval, posterior: posteriorInterval };

// As arm_outcomes does.
function outcomes(x, contrasts, found) {
  const prognoses = contrasts.map(({ prognosis }) => prognosis);
  const untreated = sum(prognoses.map((one, k) => calculate(x, one.calculation).mean + (found[k].control ?? -one.share * found[k].effect))) / found.length;
  const againstControl = [0, ...found.map(({ effect }) => effect)];
  if (prognoses.some((one) => !one.limits.length)) return againstControl.map((effect) => untreated + effect);
  const low = Math.min(...prognoses.map((one) => one.limits[0]));
  const high = Math.max(...prognoses.map((one) => one.limits[1] ?? Infinity));
  const level = clip(untreated, low - Math.min(...againstControl), high - Math.max(...againstControl));
  return againstControl.map((effect) => clip(level + effect, low, high));
}

function show(id, text, value) {
  const element = byId(id);
  const textContent = text.replace(/\bpatient(s?)\b/g, (_, plural) => rule.nouns[plural.length]).replace(/^-(?=\d)/, "\u2212");
  if (element) Object.assign(element, { textContent }).dataset.value = value ?? "";
}

// A number with a point or a comma as its decimal mark, NaN if it is empty, or else what is wrong with it.
function readNumber(typed, name) {
  const text = typed.normalize("NFKC").trim().replace("\u2212", "-");
  if (text === "") return NaN;
  if (/^[+-]?[1-9]\d{0,2},\d{3}$/.test(text)) {
    return `${name}: ${text} could be ${text.replace(",", ".")} or ${text.replace(",", "")}. Type one of those.`;
  }
  if (!/^[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?$/i.test(text)) return `${name}: ${text} is not a number.`;
  return Number(text.replace(",", "."));
}

// To about a hundredth of the scale, so that an estimate and its bounds have the same digits.
const rounded = (value, scale) => (value + 0).toFixed(clip(1 - Math.floor(Math.log10(scale || 1)), 0, 12)).replace(/^-([0.]+)$/, "$1");

function notices(inputs, isFar) {
  const outside = rule.fields.filter(({ range }, k) => range && (inputs[k] < range[0] || inputs[k] > range[1]));
  const lines = outside.map(({ name, range }) => `${name} is outside the study's range of about ${range[0]} to ${range[1]}.`);
  if (isFar) lines.push("These values are far from those of the study's patients, so the answer cannot be trusted.");
  if (lines.length) lines.push("Check the values and their units.");
  const holds = ({ input, values, low, high }) =>
    values ? values.includes(inputs[input]) : inputs[input] > (low ?? -Infinity) && inputs[input] <= (high ?? Infinity);
  return [...lines, ...rule.gaps.filter(({ spans }) => spans.every(holds)).map(({ notice }) => notice)].join(" ");
}

// Shows one outcome's effects and its mean under each arm, in the elements whose ids start with the prefix.
// A harm is shown with the opposite turn to a benefit. The digits are at least those of the scale `coarsest`.
function showOutcome(x, { contrasts, times, ceiling }, prefix = "", turn = 1, coarsest = Infinity) {
  const found = contrasts.map(({ effect, bands, sign }) => {
    const answer = effects[effect.kind](x, effect);
    return { ...answer, ...(bands && intervals[bands.kind](x, effect, bands, answer)), sign };
  });
  const scale = Math.min(coarsest, ...found.map(({ effect, low, high }) => times * (high - low || Math.abs(effect))));
  for (const [k, answer] of found.entries()) {
    for (const name of ["effect", "low", "high"].filter((name) => name in answer)) {
      show(`${prefix}${name}-${k}`, rounded(turn * answer.sign * times * answer[name], scale), answer[name]);
    }
  }
  for (const [k, value] of outcomes(x, contrasts, found).entries()) {
    show(`${prefix}outcome-${k}`, rounded(times * (ceiling === null ? value : ceiling - value), scale), value);
  }
  return { found, scale, benefits: found.map(({ sign, effect }) => sign * effect) };
}

// As showOutcome, for a net benefit at the reader's exchange rate, beside the benefit and the harm that make it up.
function showWeighed(x, rate) {
  const [first, second] = rule.components.map((one, k) =>
    showOutcome(one.columns.map((j) => x[j]), one, k ? "harm-" : "benefit-", k ? -1 : 1));
  const { found, scale } = showOutcome(x, rule, "", 1, first.scale);
  const benefits = first.benefits.map((benefit, k) => benefit + rate * second.benefits[k]);
  benefits.forEach((value, k) => show(`effect-${k}`, rounded(rule.times * value, scale), value));
  const isOther = rate !== rule.fields.at(-1).value;
  byId("other-rate").hidden = !isOther;
  for (const element of byId("answer").querySelectorAll(".own-rate")) element.hidden = isOther;
  return { found, scale, benefits };
}

function showReasons(x, scale) {
  for (const [k, { effect, reasons, sign }] of rule.contrasts.entries()) {
    for (const [j, part] of partsOf(x, effect, reasons).entries()) {
      const text = rounded(sign * rule.times * part, scale);
      show(`reason-${k}-${j}`, j && Number(text) > 0 ? `+${text}` : text, part);
      byId(`reason-${k}-${j}`).closest("tr").hidden = j > 0 && Number(text) === 0;
    }
  }
}

// What keeps the benefits from being weighed, if anything does.
function lacking(inputs) {
  const cost = rule.costs.find((source) => Number.isNaN(evaluate(source, inputs)));
  if (cost) return `Fill in ${rule.fields[cost.input].name}, which is this patient's cost.`;
  if (rule.components.length && !(inputs.at(-1) >= 0)) return "Give an exchange rate of 0 or more.";
}

function update() {
  const inputs = [...form.querySelectorAll("input, select")].map((field, k) => readNumber(field.value, rule.fields[k].name));
  const columns = inputs.find((value) => typeof value === "string") ?? encode(inputs);
  const x = Array.isArray(columns) ? lacking(inputs) ?? columns : columns;
  const hasAnswer = Array.isArray(x);
  byId("answer").hidden = !hasAnswer;
  if (!hasAnswer) return show("notice", x);
  const { found, scale, benefits } = rule.components.length ? showWeighed(x, inputs.at(-1)) : showOutcome(x, rule);
  const [ofControl, ...costs] = rule.costs.map((source) => evaluate(source, inputs));
  const afterCosts = benefits.map((benefit, k) => benefit - (costs[k] - ofControl));
  const arm = rule.arms[chooseArm(rule.policy, x, afterCosts, found[0].group)];
  show("arm", arm.words, arm.label);
  showReasons(x, scale);
  show("notice", notices(inputs, found.some((answer) => answer.isFar)));
}

form.addEventListener("input", update);
form.addEventListener("submit", (event) => event.preventDefault());
update();

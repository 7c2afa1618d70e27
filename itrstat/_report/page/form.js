// One patient's effect, interval and advice, by the same steps as the rule's predict(). The policy's chooseArm stands above.
const rule = JSON.parse(document.getElementById("rule").textContent);
const form = document.getElementById("patient");

const sum = (values) => values.reduce((total, value) => total + value, 0);
const dot = (a, b) => sum(a.map((value, j) => value * b[j]));
const clip = (value, low, high) => Math.min(Math.max(value, low), high);
const roundToEven = (x) => (Math.abs(x % 1) === 0.5 ? 2 * Math.round(x / 2) : Math.round(x));

const operations = {
  Add: (a, b) => a + b, Sub: (a, b) => a - b, Mult: (a, b) => a * b, Div: (a, b) => a / b, Pow: Math.pow,
  FloorDiv: (a, b) => Math.floor(a / b), Mod: (a, b) => a - b * Math.floor(a / b),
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
  if (!rule.imputation && absent.includes(true)) return "Fill in every value.";
  const product = (column) => column.factors.reduce((total, factor) => total * evaluate(factor, inputs), 1);
  const x = rule.columns.map((column, j) => (absent[j] ? rule.imputation.means[j] : product(column)));
  if (!x.every(Number.isFinite)) return "The rule cannot be computed for these values. Check them.";
  return x.concat(rule.imputation ? rule.imputation.flagged.map((j) => +absent[j]) : []);
}

// Reads any values that stand on a grid at one point of it, and holds them at its ends.
function readerAt(point, grid) {
  const lower = clip(grid.filter((edge) => edge <= point).length - 1, 0, grid.length - 2);
  const share = clip((point - grid[lower]) / (grid[lower + 1] - grid[lower]), 0, 1);
  const between = (a, b) => (Array.isArray(a) ? a.map((value, j) => between(value, b[j])) : a + share * (b - a));
  return (values) => between(values[lower], values[lower + 1]);
}

const centredBy = (x, centre) => x.map((value, j) => value - centre[j]);

function indexEffect(x, effect) {
  const index = dot(centredBy(x, effect.centre), effect.coef);
  const [first, last] = [effect.grid[0], effect.grid.at(-1)];
  const isFar = Math.abs(index - (first + last) / 2) > (0.5 + rule.far_outside) * (last - first);
  return { effect: readerAt(index, effect.grid)(effect.curve), isFar };
}

// As RiskScore.at does.
function riskScore(x, model) {
  const { linear_limit: linearLimit, product_limit: productLimit, centres } = rule.risk_score;
  const u = centredBy(x, model.centre).map((value, j) => value / model.scale[j]);
  const row = (values, k, width) => values.slice(k * width, (k + 1) * width);
  const curves = model.curved.map((j, k) => readerAt(u[j], centres)(row(model.curves, k, centres.length)));
  const held = model.paired.map((j) => clip(u[j], -productLimit, productLimit));
  const products = held.map((value, k) => value * dot(row(model.products, k, held.length), held));
  return dot(u.map((value) => clip(value, -linearLimit, linearLimit)), model.slopes) + sum(curves) + sum(products);
}

const meanOutcome = (x, prognosis) => readerAt(riskScore(x, prognosis), prognosis.grid)(prognosis.mean);

// ByRisk's effect, with the `rest` of a blend, within what the patient's risk allows.
function byRisk(x, part, rest) {
  const { prognosis } = part;
  const read = readerAt(riskScore(x, prognosis), prognosis.grid);
  const curve = readerAt(dot(centredBy(x, part.centre), part.coef), part.grid)(part.curve);
  const effect = rest + read(part.offset) + read(part.scale) * curve;
  if (!prognosis.ratio) return effect;
  const [above, below] = [read(prognosis.mean) - prognosis.limits[0], prognosis.limits[1] - read(prognosis.mean)];
  const [treated, untreated] = [prognosis.share, 1 - prognosis.share];
  return clip(effect, -Math.min(above / untreated, below / treated), Math.min(below / untreated, above / treated));
}

const isBeyond = (centred, usual) => centred.some((value, j) => Math.abs(value) > usual[j]);

function riskEffect(x, effect) {
  return { effect: byRisk(x, effect.by_risk, 0), isFar: isBeyond(centredBy(x, effect.by_risk.centre), effect.usual) };
}

function blendEffect(x, blend) {
  const centred = centredBy(x, blend.centre);
  const leaf = (node) =>
    blend.column[node] < 0 ? blend.value[node] : leaf(blend.below[node] + (x[blend.column[node]] > blend.value[node]));
  const held = x.map((value, j) => clip(value, blend.low[j], blend.high[j]) - blend.centre[j]);
  const curve = readerAt(dot(centred, blend.coef), blend.grid)(blend.curve);
  const rest = blend.level + curve + dot(held, blend.slopes) + sum(blend.roots.map(leaf));
  const effect = blend.by_risk ? byRisk(x, blend.by_risk, rest) : rest;
  return { effect: clip(effect, -blend.reach, blend.reach), isFar: isBeyond(centred, blend.usual) };
}

const effects = { index: indexEffect, risk: riskEffect, blend: blendEffect };

// As Bands.interval does.
function interval(x, index, bands) {
  const centred = centredBy(x, index.centre);
  const read = readerAt(dot(centred, index.coef), bands.grid);
  const [typical, slope, cross] = [read(bands.typical), read(bands.slope), read(bands.cross)];
  const lever = centred.map((value, j) => (value - typical[j]) * slope);
  const variance = read(bands.variance) + dot(lever, bands.covariance.map((row, j) => 2 * cross[j] + dot(row, lever)));
  const reach = read(bands.critical) * Math.sqrt(Math.max(variance, 0));
  const [middle, limit] = [indexEffect(x, index).effect - read(bands.bias), bands.limit || Infinity];
  return { low: clip(middle - reach, -limit, limit), high: clip(middle + reach, -limit, limit) };
}

// As arm_outcomes does.
function outcomes(x, found) {
  const prognoses = rule.contrasts.map(({ prognosis }) => prognosis);
  const untreated = sum(prognoses.map((one, k) => meanOutcome(x, one) - one.share * found[k])) / found.length;
  const againstControl = [0, ...found];
  if (prognoses.some((one) => !one.limits.length)) return againstControl.map((effect) => untreated + effect);
  const low = Math.min(...prognoses.map((one) => one.limits[0]));
  const high = Math.max(...prognoses.map((one) => one.limits[1]));
  const level = clip(untreated, low - Math.min(...againstControl), high - Math.max(...againstControl));
  return againstControl.map((effect) => clip(level + effect, low, high));
}

function show(id, text, value) {
  const element = document.getElementById(id);
  if (element) Object.assign(element, { textContent: text }).dataset.value = value ?? "";
}

function update() {
  const fields = [...form.querySelectorAll("input, select")];
  const inputs = fields.map((field) => (field.value === "" ? NaN : Number(field.value)));
  const x = fields.some((field) => field.validity.badInput) ? "One value is not a number." : encode(inputs);
  const hasAnswer = Array.isArray(x);
  document.getElementById("answer").hidden = !hasAnswer;
  if (!hasAnswer) return show("notice", x);
  const found = rule.contrasts.map(({ effect, bands, sign, cost }, k) => {
    const answer = { ...effects[effect.kind](x, effect), ...(bands && interval(x, effect.absolute ?? effect, bands)) };
    if (effect.absolute) [answer.low, answer.high] = [Math.min(answer.low, answer.effect), Math.max(answer.high, answer.effect)];
    for (const name of ["effect", "low", "high"]) {
      if (name in answer) show(`${name}-${k}`, String(Number(answer[name].toPrecision(3))), answer[name]);
    }
    return { ...answer, benefit: sign * answer.effect - cost };
  });
  for (const [k, value] of outcomes(x, found.map((answer) => answer.effect)).entries()) {
    show(`outcome-${k}`, String(Number(value.toPrecision(value < 1 ? 3 : 4))), value);
  }
  show("arm", rule.arms[chooseArm(rule.policy, x, found.map((answer) => answer.benefit))]);
  const far = "These values are far outside those of the study's patients, so the answer cannot be trusted. Check their units.";
  show("notice", found.some((answer) => answer.isFar) ? far : "");
}

form.addEventListener("input", update);
form.addEventListener("submit", (event) => event.preventDefault());
update();

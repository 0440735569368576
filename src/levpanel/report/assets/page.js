// The table of companies and the charts that follow it.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const { companies, leverage, fits, series, findings } = data;
const everyone = companies.symbol.map((_, row) => row);
const PAGE = 20;
const MOST_SECTORS = 25;
const MODELS = { heston: "Heston", lognormal: "log-normal" };
const view = { proxy: data.proxy, sort: "Symbol", direction: 1, page: 0, company: data.refitted[0] ?? 0 };

const own = (name) => (row) => companies[name]?.[row] ?? null;
const of = (table, name) => (row) => table[view.proxy]?.[name]?.[row] ?? null;
const [rho, low, high] = ["rho", "rho_low", "rho_high"].map((name) => of(leverage, name));
const model = (row) => MODELS[of(leverage, "model")(row)] ?? null;
const status = (row) =>
  (of(leverage, "status")(row) ?? of(fits, "status")(row) ?? "no data").replaceAll("_", " ");
const kindName = (kind) => findings.texts[kind].replaceAll("_", " ");
const findingCount = (row) => findings.kinds[row].reduce((sum, [, count]) => sum + count, 0);

const columns = [
  { title: "Symbol", value: own("symbol"), show: (symbol) => element("button", {}, symbol) },
  companies.name && { title: "Name", value: own("name"), style: "wide words" },
  companies.sector && { title: "Sector", value: own("sector"), style: "wide words" },
  { title: "ρ", value: rho, show: signed, style: "number" },
  { title: "95% interval", value: high, show: (_, row) => intervalMark(rho(row), low(row), high(row)) },
  { title: "Low", value: low, show: signed, style: "number" },
  { title: "High", value: high, show: signed, style: "number" },
  { title: "Model", value: model, style: "wide" },
  { title: "Paper's ρ", value: of(fits, "rho_corr"), show: signed, style: "number" },
  { title: "Days", value: own("n_days"), style: "number wide" },
  { title: "Findings", value: findingCount, show: (count) => (count ? grouped(count) : ""), style: "number" },
  { title: "Status", value: status },
].filter(Boolean);

function matchingRows() {
  const words = byId("filter").value.toLowerCase().split(/\s+/);
  const text = (row) => [own("symbol"), own("name"), own("sector"), model, status].map((get) => get(row)).join(" ").toLowerCase();
  const { value } = columns.find((column) => column.title === view.sort);
  const order = (a, b) => (a == null) - (b == null) || view.direction * ((a > b) - (a < b));
  return everyone
    .filter((row) => words.every((word) => text(row).includes(word)))
    .sort((a, b) => order(value(a), value(b)));
}

function drawTable() {
  const rows = matchingRows();
  const first = view.page * PAGE;
  const lines = rows.slice(first, first + PAGE).map((row) => {
    const cells = columns.map(({ value, show, style = "" }) =>
      element("td", { class: style }, show ? show(value(row), row) : String(value(row) ?? "")),
    );
    const line = element("tr", { class: row === view.company ? "chosen" : "" }, ...cells);
    line.onclick = () => {
      view.company = row;
      drawTable();
      drawCompany();
      byId("company").scrollIntoView({ behavior: "smooth", block: "nearest" });
    };
    return line;
  });
  byId("companies").tBodies[0].replaceChildren(...lines);
  for (const { title, heading } of columns) {
    heading.ariaSort = title !== view.sort ? "none" : view.direction > 0 ? "ascending" : "descending";
  }
  byId("back").disabled = view.page === 0;
  byId("forward").disabled = first + PAGE >= rows.length;
  byId("shown").textContent = rows.length
    ? `${first + 1} to ${first + lines.length} of ${rows.length}. Choose a row to see that company below.`
    : "No company matches.";
}

function unpacked(name, row) {
  const packed = series.values[name];
  packed.bytes ??= atob(packed.points);
  const [least, most] = packed.ends[row];
  return series.dates.map((date, k) => {
    const byte = packed.bytes.charCodeAt(row * series.dates.length + k);
    return [Date.parse(date), byte ? Math.exp(least + ((byte - 1) / 254) * (most - least)) : null];
  });
}

function drawFindings(row) {
  const [total, listed] = [findingCount(row), findings.listed[row]];
  const kinds = findings.kinds[row].map(([kind, count]) => `${grouped(count)} ${kindName(kind)}`);
  const rest = listed.length < total ? ` The latest of each kind are listed, ${listed.length} in all. The table quality has the rest.` : "";
  byId("findings-note").textContent = total ? `${kinds.join(", ")}.${rest}` : "The checks found nothing.";
  const lines = listed.map(([kind, date, count, detail]) =>
    element(
      "tr",
      {},
      element("td", {}, kindName(kind)),
      element("td", {}, date ?? ""),
      element("td", { class: "number wide" }, grouped(count)),
      element("td", {}, findings.texts[detail]),
    ),
  );
  byId("findings").hidden = !listed.length;
  byId("findings").querySelector("tbody").replaceChildren(...lines);
}

const volatility = (name, row) => unpacked(name, row).map(([day, v]) => [day, v && 100 * Math.sqrt(v)]);

function drawFiltered(row) {
  const place = data.refitted.indexOf(row);
  const caption = `Volatility from ${data.proxy}, and as the fit filters it, % a year`;
  byId("filtered-figure").hidden = !data.refitted.length;
  byId("filtered-figure").firstChild.textContent = caption;
  if (place < 0) {
    const which = `It is drawn for the ${data.refitted.length} companies with the narrowest intervals.`;
    return byId("filtered").replaceChildren(element("p", { class: "note" }, which));
  }
  const lines = [
    { name: data.proxy, points: volatility(data.proxy, row), shade: 5 },
    { name: "filtered: the fit's estimate from that day and those before", points: volatility("filtered", place), shade: 1 },
  ];
  lineChart(byId("filtered"), lines, { dates: true, include: [0] });
}

function drawCompany() {
  const row = view.company;
  byId("company-name").textContent = [own("symbol")(row), own("name")(row)].filter(Boolean).join(": ");
  const interval = low(row) == null ? "no interval" : `95% interval ${signed(low(row))} to ${signed(high(row))}`;
  byId("company-note").textContent = [
    rho(row) == null
      ? `No state-space estimate from ${view.proxy}.`
      : `From ${view.proxy} under the ${model(row)} model, ρ is ${signed(rho(row))} (${interval}) and ρξ is ${signed(of(leverage, "rho_xi")(row))}.`,
    series.stride > 1 ? `Each point averages ${series.stride} days.` : "",
    "The fitted functions are the paper's, over the middle 90% of the variance.",
  ].join(" ");
  drawFindings(row);

  lineChart(byId("price"), [{ points: unpacked("close", row) }], { dates: true });
  drawFiltered(row);
  const proxies = Object.keys(series.values).filter((name) => !["close", "filtered"].includes(name));
  lineChart(byId("volatility"), proxies.map((name) => ({ name, points: volatility(name, row) })), { dates: true, include: [0] });

  const [from, to] = [of(fits, "low")(row), of(fits, "high")(row)];
  const states = of(fits, "status")(row) === "ok" ? Array.from({ length: 21 }, (_, k) => from + (k * (to - from)) / 20) : [];
  for (const name of ["drift", "vv", "xv"]) {
    const at = (v) => [0, 1, 2].reduce((sum, k) => sum + (of(fits, `${name}_${k}`)(row) ?? 0) * v ** k, 0);
    lineChart(byId(name), [{ points: states.map((v) => [v, at(v)]) }], { include: [0], xName: view.proxy });
  }
}

function drawDistributions() {
  const groups = (table, column, method, shade) =>
    Object.entries(table).map(([proxy, rows]) => ({ name: `${method}, ${proxy}`, values: rows[column] ?? [], shade }));
  byId("sectors").hidden = !companies.sector;
  distributionChart(byId("by-proxy"), [...groups(leverage, "rho", "State space", 1), ...groups(fits, "rho_corr", "Paper", 0)]);
  if (!companies.sector) return;

  const improved = view.proxy in leverage;
  const sectors = new Map();
  for (const row of everyone) {
    const name = own("sector")(row) ?? "No sector";
    if (!sectors.has(name)) sectors.set(name, { name, values: [], shade: Number(improved) });
    sectors.get(name).values.push(improved ? rho(row) : of(fits, "rho_corr")(row));
  }
  const largest = [...sectors.values()].sort((a, b) => b.values.length - a.values.length).slice(0, MOST_SECTORS);
  const which = sectors.size > MOST_SECTORS ? `, the ${MOST_SECTORS} largest` : "";
  byId("sectors").firstChild.textContent = `By sector${which}: ${improved ? "state space" : "paper"}, ${view.proxy}`;
  distributionChart(byId("by-sector"), largest.sort((a, b) => a.name.localeCompare(b.name)));
}

function drawCharts() {
  drawDistributions();
  drawCompany();
  for (const [name, proxies] of Object.entries(data.rolling)) {
    const lines = Object.entries(proxies).map(([proxy, points]) => ({
      name: proxy,
      points: points.map(([date, value]) => [Date.parse(date), value]),
    }));
    lineChart(byId(`rolling-${name}`), lines, { dates: true, include: name === "rho" ? [-1, 0] : [0, 1] });
  }
}

function change(changes) {
  Object.assign(view, { page: 0 }, changes);
  drawTable();
}

for (const column of columns) {
  column.heading = element("th", { class: column.style ?? "" }, element("button", {}, column.title));
  column.heading.onclick = () => change({ sort: column.title, direction: view.sort === column.title ? -view.direction : 1 });
  byId("companies").tHead.rows[0].append(column.heading);
}
for (const proxy of new Set([...Object.keys(leverage), ...Object.keys(fits)])) {
  byId("proxy").add(new Option(proxy, proxy, false, proxy === view.proxy));
}
byId("proxy").onchange = (event) => {
  change({ proxy: event.target.value });
  drawCharts();
};
byId("filter").oninput = () => change({});
byId("back").onclick = () => change({ page: view.page - 1 });
byId("forward").onclick = () => change({ page: view.page + 1 });
addEventListener("resize", drawCharts);
drawTable();
drawCharts();

// The record search of a report. Users' text reaches the page only as text nodes.
(async () => {
  const ROWS_AT_ONCE = 50;
  const form = document.getElementById("record-search"), controls = form.elements;
  const status = document.getElementById("record-status");
  const results = document.getElementById("record-results");
  const fates = [...controls.fate.options];
  const labelsOf = (key) => new Map(fates.filter((o) => key in o.dataset).map((o) => [o.dataset[key], o.text]));
  const ruleLabels = labelsOf("rule"), doorLabels = labelsOf("door");
  const whole = (number) => number.toLocaleString("en-US");
  const counted = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;

  function element(tag, content = [], className = "") {
    const made = document.createElement(tag);
    made.append(...[content].flat().filter((each) => each !== null && each !== ""));
    if (className) made.className = className;
    return made;
  }
  const note = (text) => (text ? element("small", text) : null);
  const unit = (get) => ["part_number", "serial_number", "feature_group", "feature_ids"].map(get).filter(Boolean).join(" · ");
  const place = (get, several) => get("source") === null ? "several sources"
    : `${get("source")}, ${several ? "from " : ""}line ${get("line")}`;
  const UNIT = "Part · serial · group · feature";

  // Each column's heading, its class, and its content for a row's values.
  const REJECTION_COLUMNS = [
    ["Rejected", "whole", (get) => get("day") ?? "no date"],
    [UNIT, "unit", unit],
    ["What became of it", "", (get) => [doorLabels.get(get("door")), note(get("story") ?? place(get))]],
  ];
  const RECORD_COLUMNS = [
    ["Date", "whole", (get) => get("day")],
    ["Form", "", (get) => [get("form_id"), note(get("stage") === "post_hone" && "after\u00a0honing")]],
    [UNIT, "unit", unit],
    ["What became of it", "", (get) => [
      ruleLabels.get(get("rule")),
      note(get("records") > 1 && `${counted(get("records"), "record")}, summed`),
      note(get("problem")),
    ]],
    ["Inspected", "number", (get) => whole(get("features"))],
    ["Rejected", "number ids", (get) => [
      whole(get("rejections")), note(get("rejected_ids")), note(get("reported_ids") && `reportable: ${get("reported_ids")}`),
    ]],
    ["Source", "", (get) => place(get, get("records") > 1)],
  ];

  function listing(caption, table, rows, columns) {
    if (!rows.length) return [];
    const head = element("thead", element("tr", columns.map(([heading, kind]) => element("th", heading, kind))));
    const body = element("tbody"), more = element("button");
    const showMore = () => {
      for (const row of rows.slice(body.rows.length, body.rows.length + Math.max(ROWS_AT_ONCE, body.rows.length))) {
        const get = (name) => cell(table, name, row);
        body.append(element("tr", columns.map(([, kind, content]) => element("td", content(get), kind))));
      }
      more.textContent = `Show more (${whole(rows.length - body.rows.length)} not shown)`;
      more.hidden = body.rows.length === rows.length;
    };
    more.addEventListener("click", showMore);
    showMore();
    return [element("table", [element("caption", caption), head, body], "noted"), more];
  }

  function totals(table, rows) {
    const sum = (name, some) => some.reduce((total, row) => total + cell(table, name, row), 0);
    const inN = rows.filter((row) => cell(table, "rule", row) === "counted");
    return { records: sum("records", rows), inspections: sum("features", inN) };
  }

  // A form may count the features that pass and not name them. These match all but the last word.
  function formsThatMayCover(text, tests) {
    const rest = text.split(/\s+/).slice(0, -1).join(" ");
    const unnamed = { ...tests, feature_ids: (ids) => ids === null, stage: (stage) => stage === "initial" };
    return rest ? findRows(tables.records, rest, unnamed).whole : [];
  }

  let tables, parts, listsAll = false;

  function search() {
    const text = controls.words.value.trim().toLowerCase(), tests = {};
    const { rule, door } = controls.fate.selectedOptions[0].dataset;
    const from = controls.from.value, to = controls.to.value, part = parts[controls.part.selectedIndex - 1];
    if (from || to) tests.day = (day) => day !== null && day >= from && (!to || day <= to);
    if (part !== undefined) tests.part_number = (value) => (value ?? "") === part;
    const ofRecords = { ...tests };
    if (rule !== undefined) ofRecords.rule = (value) => value === rule;
    if (controls.rejecting.checked) ofRecords.rejections = (count) => count > 0;
    if (!listsAll && !text && door === undefined && !Object.keys(ofRecords).length) {
      status.textContent = "";
      return results.replaceChildren();
    }
    const none = { whole: [], partial: [] };
    const records = door === undefined ? findRows(tables.records, text, ofRecords) : none;
    const rejections = door !== undefined || (text && rule === undefined)
      ? findRows(tables.rejections, text, { ...tests, door: (value) => !door || value === door }) : none;
    const said = [];
    if (records.whole.length) {
      const found = totals(tables.records, records.whole);
      said.push(`Found ${counted(found.records, "record")}, with ${counted(found.inspections, "inspection")} counted in n.`);
    }
    if (rejections.whole.length) said.push(`Found ${counted(rejections.whole.length, "rejection")} in scope.`);
    const near = records.partial.length ? counted(totals(tables.records, records.partial).records, "record")
      : rejections.partial.length && counted(rejections.partial.length, "rejection");
    if (near) said.push(`${said.length ? "The text is also" : "No id is exactly that. The text is"} part of a longer id in ${near}.`);
    const covering = records.whole.length || door !== undefined ? [] : formsThatMayCover(text, ofRecords);
    if (covering.length) {
      said.push(`No record names ${controls.words.value.trim().split(/\s+/).pop()} there. Some forms match the rest, and may count it among the features that passed.`);
    }
    const isFiltered = door !== undefined || Object.keys(ofRecords).length > 0;
    if (!said.length) said.push(`No record on this page matches${isFiltered ? ", with the filters as they are set" : ""}.`);
    const { summedBy } = form.dataset;
    if (summedBy && (text || (tests.day && !("keepsDays" in form.dataset)))) {
      said.push(`The records here are summed by ${summedBy}, so some that match may be hidden in a sum. The command ndescope explain searches them all.`);
    }
    status.textContent = said.join(" ");
    results.replaceChildren(
      ...listing("Rejections", tables.rejections, rejections.whole, REJECTION_COLUMNS),
      ...listing("Records", tables.records, records.whole, RECORD_COLUMNS),
      ...listing("Forms that do not name the features that passed", tables.records, covering, RECORD_COLUMNS),
      ...listing("Rejections with a longer id", tables.rejections, rejections.partial, REJECTION_COLUMNS),
      ...listing("Records with a longer id", tables.records, records.partial, RECORD_COLUMNS),
    );
  }

  async function load() {
    tables = await unpackTables(document.getElementById("record-index").textContent);
    const values = Object.values(tables).flatMap((table) => table.columns.part_number.values);
    parts = [...new Set(values.map((value) => value ?? ""))].sort();
    for (const part of parts) controls.part.add(new Option(part || "No part number"));
  }

  // A row of the funnel, a part or a bar of the time history says in data attributes what it means.
  function follow(link) {
    form.reset();
    listsAll = true;
    const { rule, door, part, from = "", to = "" } = link.dataset;
    controls.fate.selectedIndex = Math.max(0, fates.findIndex((o) => o.dataset.rule === rule && o.dataset.door === door));
    controls.part.selectedIndex = parts.indexOf(part) + 1;
    controls.from.value = from;
    controls.to.value = to;
    controls.rejecting.checked = "rejecting" in link.dataset;
  }

  const loaded = load();
  const thenSearch = (change) => loaded.then(() => { change?.(); search(); }, () => {});
  form.hidden = false;
  form.addEventListener("input", () => thenSearch());
  form.addEventListener("submit", (event) => event.preventDefault());
  // The fields are cleared only after this event.
  form.addEventListener("reset", () => { listsAll = false; setTimeout(thenSearch); });
  controls.all.addEventListener("click", () => thenSearch(() => follow({ dataset: {} })));
  document.addEventListener("click", (event) => {
    const link = event.target.closest?.('a[href="#records"]');
    if (link && Object.keys(link.dataset).length) thenSearch(() => follow(link));
  });
  await loaded.catch(() => {
    form.hidden = true;
    status.textContent = "This browser cannot unpack the records. Use a newer one, or open evidence.xlsx.";
  });
})();

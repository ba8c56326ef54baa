// The record search of a report. Users' text reaches the page only as text nodes.
(async () => {
  const ROWS_AT_ONCE = 50, OPENED_AT_ONCE = 3, MAX_RECORDS_OPENED = 200;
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
  const asTyped = (term, text) => text.slice(text.toLowerCase().lastIndexOf(term)).slice(0, term.length);
  const UNIT = "Part number · serial · group · feature";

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

  // One record's cells. Those that came from another line say so.
  function cellsOf(row) {
    const get = (name) => cell(sources.cited, name, row), lists = new Map();
    for (const at of sources.ofRecord.get(get("record"))) {
      const [nth, source, line, name, text] = ["row", "source", "line", "name", "text"].map((each) => cell(sources.cells, each, at));
      const from = source !== get("source") ? ` (${source}, line ${line})` : line !== get("line") ? ` (line ${line})` : "";
      if (!lists.has(nth)) lists.set(nth, element("dl"));
      lists.get(nth).append(element("div", [element("dt", name + from), element("dd", text)]));
    }
    const lost = get("run") === null ? "" : `. The source no longer shows this; it is as it was read for run ${get("run")}.`;
    return [element("p", [element("b", get("said")), `, ${get("day") ?? "no date"}: ${place(get)}${lost}`]), ...lists.values()];
  }

  // The source rows of a rejection or of a record, drawn when they are first opened.
  function sourceRows(table, row, width) {
    let cited = table === tables.rejections ? sources?.ofRejection.get(cell(table, "cited", row))
      : cell(table, "records", row) === 1 && sources?.atPlace.get(placeOf(table, row));
    if (cited && table === tables.records) {
      // Many records of a grid share a line, and a lost record's line now holds another.
      const get = (name, at) => cell(sources.cited, name, at), feature = cell(table, "feature_ids", row);
      cited = cited.filter((at) => get("run", at) === null && [null, feature].includes(get("own_feature", at)));
      const isHone = cell(table, "stage", row) === "post_hone";
      cited = cited.filter((at) => get("said", at).endsWith("after honing") === isHone)
        .sort((a, b) => get("said", b).startsWith("Rejected") - get("said", a).startsWith("Rejected")).slice(0, 1);
    }
    if (!cited?.length) return [];
    const details = element("details", element("summary", "Source rows"), "source-rows");
    details.fill = () => {
      if (details.children.length > 1) return;
      details.append(...cited.slice(0, MAX_RECORDS_OPENED).flatMap(cellsOf));
      if (cited.length > MAX_RECORDS_OPENED) details.append(element("p", `And ${counted(cited.length - MAX_RECORDS_OPENED, "more record")}, which ndescope explain prints.`));
    };
    details.addEventListener("click", details.fill);
    const across = element("td", details);
    across.colSpan = width;
    return [element("tr", across, "sources")];
  }

  function listing(caption, table, rows, columns) {
    if (!rows.length) return [];
    const head = element("thead", element("tr", columns.map(([heading, kind]) => element("th", heading, kind))));
    const body = element("tbody"), more = element("button");
    let shown = 0;
    const showMore = () => {
      for (const row of rows.slice(shown, shown + Math.max(ROWS_AT_ONCE, shown))) {
        const get = (name) => cell(table, name, row);
        body.append(element("tr", columns.map(([heading, kind, content]) => {
          const made = element("td", content(get), kind);
          made.dataset.heading = heading;
          return made;
        })));
        body.append(...sourceRows(table, row, columns.length));
        shown++;
      }
      more.textContent = `Show more (${whole(rows.length - shown)} not shown)`;
      more.hidden = shown === rows.length;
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

  // A form may count the features that pass and not name them. These match all but the last term.
  function formsThatMayCover(terms, tests) {
    const unnamed = { ...tests, feature_ids: (ids) => ids === null, stage: (stage) => stage === "initial" };
    return terms.length > 1 ? findRows(tables.records, terms.slice(0, -1), unnamed).whole : [];
  }

  // The rejections that have this text in their story, or in a cell of their source rows.
  function rejectionsThatSay(text, tests) {
    const { rejections } = tables, cited = new Set();
    if (sources) {
      const { values, numbers } = sources.cells.columns.text, records = new Set();
      const says = values.map((value) => folded(value).includes(text));
      numbers.forEach((number, row) => says[number] && records.add(cell(sources.cells, "record", row)));
      for (const [number, rows] of sources.ofRejection) {
        if (rows.some((row) => records.has(cell(sources.cited, "record", row)))) cited.add(number);
      }
    }
    return findRows(rejections, [], tests, (row) => cited.has(cell(rejections, "cited", row))
      || folded(cell(rejections, "story", row)).includes(text)).whole;
  }

  let tables, sources, known, parts, listsAll = false;

  function search() {
    const text = controls.words.value.trim(), tests = {};
    const places = new Set(placesIn(text, tables.records).concat(placesIn(text, tables.rejections)));
    const terms = text && !places.size ? termsOf(text, known ??= knownNames(tables)) : [];
    const lines = new Set([...places].map((each) => parseInt(each, 10)));
    const find = (table, some) => findRows(table, terms, some,
      (row) => !places.size || (lines.has(cell(table, "line", row)) && places.has(placeOf(table, row))));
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
    const records = door === undefined ? find(tables.records, ofRecords) : none;
    const ofRejections = { ...tests, door: (value) => !door || value === door };
    const listsRejections = door !== undefined || (text && rule === undefined);
    const rejections = listsRejections ? find(tables.rejections, ofRejections) : none;
    // Serial 1 with hole 2 comes before serial 2 with hole 1.
    const isNamed = (row) => folded(unit((name) => cell(tables.rejections, name, row))) === terms.join(" · ");
    if (terms.length > 1 && rejections.whole.length <= ROWS_AT_ONCE) rejections.whole.sort((a, b) => isNamed(b) - isNamed(a));
    const said = [];
    if (records.whole.length) {
      const found = totals(tables.records, records.whole);
      said.push(`Found ${counted(found.records, "record")}, with ${counted(found.inspections, "inspection")} counted in n.`);
    }
    if (rejections.whole.length) said.push(`Found ${counted(rejections.whole.length, "rejection")} in scope.`);
    const near = records.partial.length ? counted(totals(tables.records, records.partial).records, "record")
      : rejections.partial.length && counted(rejections.partial.length, "rejection");
    if (near) said.push(`${said.length ? "The text is also" : "No id is exactly that. The text is"} part of a longer id in ${near}.`);
    const covering = records.whole.length || door !== undefined ? [] : formsThatMayCover(terms, ofRecords);
    if (covering.length) {
      said.push(`No record names ${asTyped(terms.at(-1), text)} there. Some forms match the rest, and may count it among the features that passed.`);
    }
    const saying = text && listsRejections && !said.length ? rejectionsThatSay(folded(text), ofRejections) : [];
    if (saying.length) said.push(`No id matches. The text is in the story or the source rows of ${counted(saying.length, "rejection")}.`);
    const isFiltered = door !== undefined || Object.keys(ofRecords).length > 0;
    if (!said.length) said.push(`No record on this page matches${isFiltered ? ", with the filters as they are set" : ""}.`);
    const { summedBy } = form.dataset;
    if (summedBy && (text || (tests.day && !("keepsDays" in form.dataset)))) {
      said.push(`The records here are summed by ${summedBy}, so some that match may be hidden in a sum. The command ndescope explain searches them all.`);
    }
    status.textContent = said.join(" ");
    results.replaceChildren(
      ...listing("Rejections", tables.rejections, rejections.whole, REJECTION_COLUMNS),
      ...listing("Rejections that have this text", tables.rejections, saying, REJECTION_COLUMNS),
      ...listing("Records", tables.records, records.whole, RECORD_COLUMNS),
      ...listing("Forms that do not name the features that passed", tables.records, covering, RECORD_COLUMNS),
      ...listing("Rejections with a longer id", tables.rejections, rejections.partial, REJECTION_COLUMNS),
      ...listing("Records with a longer id", tables.records, records.partial, RECORD_COLUMNS),
    );
    // Whoever has found one thing wants its source rows.
    const first = results.querySelector("tbody");
    if (text && first && first.querySelectorAll("tr:not(.sources)").length <= OPENED_AT_ONCE) {
      first.querySelectorAll("details").forEach((details) => { details.fill(); details.open = true; });
    }
  }

  async function load() {
    tables = await unpackTables(document.getElementById("record-index").textContent);
    const packed = document.getElementById("source-index");
    if (packed) {
      sources = await unpackTables(packed.textContent);
      const { cited, cells } = sources;
      sources.ofRejection = rowsBy(cited, (row) => cell(cited, "cited", row));
      sources.ofRejection.delete(0);
      sources.atPlace = rowsBy(cited, (row) => placeOf(cited, row));
      sources.ofRecord = rowsBy(cells, (row) => cell(cells, "record", row));
    }
    const values = Object.values(tables).flatMap((table) => table.columns.part_number.values);
    parts = [...new Set(values.map((value) => value ?? ""))].sort();
    for (const part of parts) controls.part.add(new Option(part || "No part number"));
  }

  // A row of the funnel, a rejection, a part number or a bar of the time history says in data attributes what it means.
  function follow(link) {
    form.reset();
    listsAll = !link.dataset.find;
    const { rule, door, part, find = "", from = "", to = "" } = link.dataset;
    for (let fold = form; (fold = fold.parentElement.closest("details"));) fold.open = true;
    controls.words.value = find;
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

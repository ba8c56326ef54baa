// Unpacks and searches the tables that reports/descope/record_search.py packs. It knows no page.
const IDS = [
  "form_id", "serial_number", "part_number", "feature_group",
  "feature_ids", "rejected_ids", "reported_ids",
];
const WHOLE_ONLY = ["day", "source"];
const SEPARATOR = /([ /\\·•|,;#=*()[\]"'“”‘’…–—]|[.:]+(?![\p{L}\p{N}]))/u;
const TIME_AFTER_A_DAY = /(\d{4}-\d\d-\d\d)[ t]\d\d:\d\d(?::\d\d)?/g;
// The words that stand beside ids in a sentence, as in "serial number 0179, hole H14".
const LABELS = new Set([
  "part", "number", "no", "p/n", "pn", "serial", "s/n", "sn", "group", "feature", "hole", "holes",
  "form", "of", "on", "and", "the", "rejected", "reportable", "after honing",
]);
const MAX_QUERY_LENGTH = 2000, MAX_PIECES_IN_AN_ID = 80, MAX_TERMS = 30;
const NO_MATCH = 0, PART_MATCH = 1, WHOLE_MATCH = 2;

async function unpackTables(base64) {
  const text = atob(base64), packed = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) packed[at] = text.charCodeAt(at);
  const stream = new Response(packed).body.pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  let at = 4 + new DataView(bytes.buffer).getUint32(0, true);
  const tables = JSON.parse(new TextDecoder().decode(bytes.subarray(4, at)));
  for (const { rows, columns } of Object.values(tables)) {
    for (const [name, values] of Object.entries(columns)) {
      if (values && values.length <= 256) {
        columns[name] = { values, numbers: bytes.subarray(at, at += rows) };
        continue;
      }
      const numbers = new Int32Array(rows);
      for (let row = 0, sum = 0; row < rows; row++, at++) {
        sum += bytes[at] | bytes[at + rows] << 8 | bytes[at + 2 * rows] << 16 | bytes[at + 3 * rows] << 24;
        numbers[row] = sum;
      }
      at += 3 * rows;
      columns[name] = { values, numbers };
    }
  }
  return tables;
}

function cell(table, name, row) {
  const { values, numbers } = table.columns[name];
  return values ? values[numbers[row]] : numbers[row];
}

const folded = (text) => (text ?? "").toLowerCase().replace(/\s+/g, " ").trim();

// For each distinct value of a column, the texts that name it wholly.
function namesIn(table, name) {
  const column = table.columns[name];
  return column.names ??= column.values.map((value) => {
    const text = folded(value);
    if (name.endsWith("_ids")) return text.includes(", ") ? text.split(", ") : [text];
    const file = name === "source" && text.replace(/ \[.*\]$/, "");
    return file ? [text, file, file.split("/").pop()] : [text];
  });
}

const searched = (table) => [...IDS, ...WHOLE_ONLY].filter((name) => name in table.columns);

function knownNames(tables) {
  const known = new Set();
  for (const table of Object.values(tables)) {
    for (const name of searched(table)) for (const names of namesIn(table, name)) names.forEach((each) => known.add(each));
  }
  known.delete("");
  return known;
}

// Cuts pasted text into ids. An id may itself hold a space, a slash or a comma, so the longest
// stretch that is a known one is taken first.
function termsOf(text, known) {
  const all = folded(text).slice(0, MAX_QUERY_LENGTH);
  if (known.has(all)) return [all];
  const pieces = all.replace(TIME_AFTER_A_DAY, "$1").split(SEPARATOR).filter(Boolean), terms = [];
  for (let at = 0; at < pieces.length;) {
    let end = Math.min(pieces.length, at + MAX_PIECES_IN_AN_ID), term;
    for (; end > at; end--) {
      term = pieces.slice(at, end).join("");
      if (known.has(term) || LABELS.has(term)) break;
    }
    // "-" may be some record's id, but between two others it only joins them.
    if ((known.has(term) || !LABELS.has(term)) && /[\p{L}\p{N}]/u.test(term)) terms.push(term);
    at = Math.max(end, at + 1);
  }
  return terms.length ? terms : [all].filter(Boolean);
}

// The lines that the text cites, as a story does or a row of a workbook: "et.csv, line 4".
function placesIn(text, table) {
  const places = [], all = text.toLowerCase().replace(/\t(?=\d+(\s|$))/g, ", line ").replace(/\s+/g, " ");
  for (const cited of all.matchAll(/,? (?:from )?line (\d+)/g)) {
    const before = all.slice(0, cited.index);
    const lengths = namesIn(table, "source").map((names) => Math.max(0, ...names.map(
      (name) => before.endsWith(name) && !/[\p{L}\p{N}]$/u.test(before.slice(0, -name.length)) ? name.length : 0)));
    const longest = lengths.reduce((a, b) => Math.max(a, b), 0);
    table.columns.source.values.forEach((source, at) => {
      if (longest && lengths[at] === longest) places.push(`${cited[1]} ${source}`);
    });
  }
  return places;
}

const placeOf = (table, row) => `${cell(table, "line", row)} ${cell(table, "source", row)}`;

// For each row, how well it matches one term. A test runs once on each distinct value.
function matchesOfTerm(table, term) {
  const best = new Uint8Array(table.rows);
  for (const name of searched(table)) {
    const { numbers } = table.columns[name], isId = IDS.includes(name);
    const scores = namesIn(table, name).map((names) => {
      if (names.includes(term)) return WHOLE_MATCH;
      return isId && names.some((each) => each.includes(term)) ? PART_MATCH : NO_MATCH;
    });
    for (let row = 0; row < table.rows; row++) best[row] = Math.max(best[row], scores[numbers[row]]);
  }
  return best;
}

// The rows that pass each column's test, hold every term, and are `wanted`. Those in which each term
// is a whole id are kept apart, so that H1 is not lost among H10 to H19.
function findRows(table, terms, tests, wanted = () => true) {
  const checks = Object.entries(tests).map(([name, test]) => {
    const { values, numbers } = table.columns[name];
    return { passes: values.map(test), numbers };
  });
  const matches = [...new Set(terms)].slice(0, MAX_TERMS).map((term) => matchesOfTerm(table, term));
  const whole = [], partial = [];
  for (let row = 0; row < table.rows; row++) {
    let score = WHOLE_MATCH;
    for (const each of matches) score = Math.min(score, each[row]);
    if (score === NO_MATCH || !checks.every(({ passes, numbers }) => passes[numbers[row]]) || !wanted(row)) continue;
    (score === WHOLE_MATCH ? whole : partial).push(row);
  }
  return { whole, partial };
}

// A table's rows, by a key of each.
function rowsBy(table, keyOf) {
  const groups = new Map();
  for (let row = 0; row < table.rows; row++) {
    const key = keyOf(row);
    groups.has(key) ? groups.get(key).push(row) : groups.set(key, [row]);
  }
  return groups;
}

// Unpacks and searches the tables that reports/descope/record_search.py packs. It knows no page.
const SEARCHED = [
  "form_id", "serial_number", "part_number", "feature_group",
  "feature_ids", "rejected_ids", "reported_ids",
];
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

// For each row, how well it matches one word. A test runs once on each distinct value.
function matchesOfWord(table, word) {
  const best = new Uint8Array(table.rows);
  for (const name of SEARCHED.filter((each) => each in table.columns)) {
    const column = table.columns[name], isList = name.endsWith("_ids");
    column.folded ??= column.values.map((value) => (value ?? "").toLowerCase());
    const scores = column.folded.map((value) => {
      if (!value.includes(word)) return NO_MATCH;
      return value === word || (isList && value.split(", ").includes(word)) ? WHOLE_MATCH : PART_MATCH;
    });
    for (let row = 0; row < table.rows; row++) best[row] = Math.max(best[row], scores[column.numbers[row]]);
  }
  return best;
}

// The rows that pass each column's test and hold every word. Those in which the text is a whole id
// are kept apart, so that H1 is not lost among H10 to H19.
function findRows(table, text, tests) {
  const checks = Object.entries(tests).map(([name, test]) => {
    const { values, numbers } = table.columns[name];
    return { passes: values.map(test), numbers };
  });
  const words = text.split(/\s+/).filter(Boolean).map((word) => matchesOfWord(table, word));
  const phrase = words.length > 1 ? matchesOfWord(table, text) : null;
  const whole = [], partial = [];
  for (let row = 0; row < table.rows; row++) {
    let score = WHOLE_MATCH;
    for (const matches of words) score = Math.min(score, matches[row]);
    if (score === NO_MATCH || !checks.every(({ passes, numbers }) => passes[numbers[row]])) continue;
    (score === WHOLE_MATCH || phrase?.[row] === WHOLE_MATCH ? whole : partial).push(row);
  }
  return { whole, partial };
}

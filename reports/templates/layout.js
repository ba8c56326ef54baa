// Keeps every table within the screen, and opens the folded section that a link leads to.
(() => {
  const overflows = (table) => table.offsetWidth > table.parentElement.clientWidth + 1;

  // The headings above each column, through any cells that span several.
  function columnNames(table) {
    const names = [], filledTo = [];
    for (const row of table.tHead.rows) {
      let column = 0;
      for (const cell of row.cells) {
        while (filledTo[column] > row.sectionRowIndex) column++;
        for (const end = column + cell.colSpan; column < end; column++) {
          names[column] = [names[column], cell.textContent.trim()].filter(Boolean).join(": ");
          filledTo[column] = row.sectionRowIndex + cell.rowSpan;
        }
      }
    }
    return names;
  }

  // Each row becomes a block, with the column's name over each cell.
  function stack(table) {
    const names = columnNames(table);
    for (const row of table.querySelectorAll(":scope > tbody > tr")) {
      let column = 0;
      for (const cell of row.cells) {
        const isOneColumn = cell.colSpan === 1 && cell.textContent.trim();
        const needsName = column > 0 || cell.matches(".number") || /^[\d.]+$/.test(cell.textContent);
        if (isOneColumn && needsName && names[column]) cell.dataset.label = names[column];
        column += cell.colSpan;
      }
    }
    table.classList.add("stacked");
  }

  function fit() {
    const isPhone = matchMedia("(max-width: 40rem)").matches;
    for (const table of document.querySelectorAll("table:not(#record-results *)")) {
      table.classList.remove("squeezed", "stacked", "scrolls");
      if (table.closest("details:not([open])")) continue;
      if (!overflows(table) && !(isPhone && table.matches(".funnel, .stories"))) continue;
      const canStack = table.tHead && !table.matches(".grid, .bounds");
      if (!isPhone || !canStack) table.classList.add("squeezed");
      if (canStack && (isPhone || overflows(table))) stack(table);
      else if (overflows(table)) table.classList.add("scrolls");
    }
    // A keyboard can scroll only what it can reach.
    for (const box of document.querySelectorAll(".chart, table.scrolls, pre")) {
      if (box.scrollWidth > box.clientWidth) box.tabIndex = 0;
    }
  }

  function unfold(hash) {
    let folded = document.getElementById(hash.slice(1))?.closest("details");
    for (; folded; folded = folded.parentElement.closest("details")) folded.open = true;
  }

  document.addEventListener("click", (event) => unfold(event.target.closest?.("a[href^='#']")?.hash ?? ""));
  document.addEventListener("toggle", fit, true);
  addEventListener("resize", fit);
  unfold(location.hash);
  fit();
})();

// A column is {title, value, show?, number?}. Columns with no value in any row are left out.
function searchableTable(name, records, allColumns, { searchText, onChoose }) {
  const columns = allColumns.filter(({ value }) => records.some((record) => value(record) != null));
  const entries = records.map((record) => ({ record, text: searchText(record), row: tableRow(record, columns) }));
  const body = html("tbody");
  const count = html("p", { role: "status" });
  const search = html("input", { type: "search", placeholder: `Search ${name}`, "aria-label": `Search ${name}` });

  function refresh() {
    const query = fold(search.value.trim());
    const shown = entries.filter(({ text }) => fold(text).includes(query));
    body.replaceChildren(...shown.map(({ row }) => row));
    count.textContent = `${whole(shown.length)} of ${whole(entries.length)} shown`;
  }

  const headings = columns.map((column) =>
    sortingHeading(column, (sign) => {
      entries.sort((a, b) => compare(column.value(a.record), column.value(b.record), sign));
      refresh();
    }),
  );
  search.addEventListener("input", refresh);
  refresh();
  if (onChoose) makeChoosable(entries, onChoose);
  const table = html("table", { id: name }, html("thead", {}, html("tr", {}, headings)), body);
  return [html("div", { class: "bar" }, search, count), html("div", { class: "scroll" }, table)];
}

// A search for I also finds L, which de novo peptides have in its place.
const fold = (text) => text.toUpperCase().replaceAll("I", "L");

function compare(a, b, sign) {
  if (a == null || b == null) return (a == null) - (b == null);
  return sign * ((a > b) - (a < b));
}

function tableRow(record, columns) {
  const cells = columns.map(({ value, show, number }) => {
    const content = show ? show(record) : number ? number(value(record)) : value(record);
    return html("td", number ? { class: "number" } : { title: value(record) ?? "" }, content);
  });
  return html("tr", {}, cells);
}

function sortingHeading(column, sort) {
  const button = html("button", {}, column.title);
  const heading = html("th", column.number ? { class: "number" } : {}, button);
  button.addEventListener("click", () => {
    const descending = heading.getAttribute("aria-sort") !== "descending";
    for (const other of heading.parentNode.children) other.removeAttribute("aria-sort");
    heading.setAttribute("aria-sort", descending ? "descending" : "ascending");
    sort(descending ? -1 : 1);
  });
  return heading;
}

function makeChoosable(entries, onChoose) {
  let chosen;
  function choose({ record, row }) {
    chosen?.classList.remove("chosen");
    (chosen = row).classList.add("chosen");
    onChoose(record);
  }
  for (const entry of entries) {
    entry.row.tabIndex = 0;
    entry.row.addEventListener("focus", () => choose(entry));
    entry.row.addEventListener("keydown", (event) => {
      const next = { ArrowDown: entry.row.nextSibling, ArrowUp: entry.row.previousSibling }[event.key];
      if (next) event.preventDefault();
      next?.focus();
    });
  }
  choose(entries[0]);
}

function factTable(rows) {
  const cell = (value) => (typeof value === "number" ? html("td", { class: "number" }, whole(value)) : html("td", {}, value));
  return html("table", { class: "plain" }, rows.map((row) => html("tr", {}, row.map(cell))));
}

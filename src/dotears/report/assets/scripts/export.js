// Takes rows out of the page, with every column and digit of the file that they came from.

// The rule of _support/spreadsheet.py: a spreadsheet must not run a name as a formula.
const asText = (text) => (/^ *[=+\-@\t\r#]/.test(text) ? `'${text}` : text);

function exportedCells(listing, rows) {
  const safe = (row) => row.csv.map((text, at) => (listing.types[at] === "text" ? asText(text) : text));
  return [listing.header.map(asText), ...rows.map(safe)];
}

function delimited(lines, separator) {
  const quoted = (text) => (text.includes(separator) || /["\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
  return lines.map((cells) => `${cells.map(quoted).join(separator)}\n`).join("");
}

function download(listing, rows, fileName) {
  const address = URL.createObjectURL(new Blob([delimited(exportedCells(listing, rows), ",")], { type: "text/csv" }));
  html("a", { href: address, download: fileName }).click();
  setTimeout(() => URL.revokeObjectURL(address), 60_000);
}

// Returns whether the browser allowed it. The HTML form tells Excel that SEPT2 is no date; the newer
// clipboard interface strips that style, and is missing on pages served over plain HTTP.
function copy(listing, rows) {
  const lines = exportedCells(listing, rows);
  const cell = (text, at) => html("td", listing.types[at] === "text" ? { style: "mso-number-format:'\\@'" } : {}, text);
  const table = html("table", {}, ...lines.map((cells) => html("tr", {}, ...cells.map(cell))));
  const write = (event) => {
    event.clipboardData.setData("text/plain", delimited(lines, "\t"));
    event.clipboardData.setData("text/html", table.outerHTML);
    event.preventDefault();
  };
  document.addEventListener("copy", write);
  const copied = document.execCommand("copy");
  document.removeEventListener("copy", write);
  return copied;
}

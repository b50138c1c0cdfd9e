for (const table of document.querySelectorAll("table")) {
  const body = table.tBodies[0];
  for (const heading of table.querySelectorAll("thead th")) {
    heading.addEventListener("click", () => {
      const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      for (const other of heading.parentNode.cells) other.removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      const compare = new Intl.Collator("en", { numeric: true }).compare;
      const rows = [...body.rows].map((row) => {
        const cell = row.cells[heading.cellIndex];
        return { row, text: cell.textContent, number: parseFloat(cell.dataset.order) };
      });
      // Empty cells go last either way.
      rows.sort(
        (a, b) =>
          !a.text - !b.text ||
          sign * (isNaN(a.number - b.number) ? compare(a.text, b.text) : a.number - b.number),
      );
      body.replaceChildren(...rows.map((entry) => entry.row));
    });
  }
}

document.getElementById("filter")?.addEventListener("input", (event) => {
  const wanted = event.target.value.trim().toLowerCase();
  for (const row of document.querySelectorAll("#stations tbody tr")) {
    // A status must begin so, or "resolved" would find "unresolved".
    const statuses = [...row.querySelectorAll(".status")].map((cell) => cell.textContent);
    const isNamed = row.cells[0].textContent.toLowerCase().includes(wanted);
    row.hidden = !(isNamed || statuses.some((status) => status.startsWith(wanted)));
  }
});

addEventListener("beforeprint", () => {
  for (const image of document.images) image.loading = "eager";
});

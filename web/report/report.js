for (const input of document.querySelectorAll("input[data-filters]")) {
  const rows = [...document.getElementById(input.dataset.filters).tBodies[0].rows];
  const texts = rows.map((row) => row.dataset.words.toLowerCase());
  input.parentElement.hidden = false;
  input.addEventListener("input", () => {
    const words = input.value.toLowerCase().split(/\s+/);
    rows.forEach((row, at) => (row.hidden = !words.every((word) => texts[at].includes(word))));
    const found = rows.filter((row) => !row.hidden).length;
    input.nextElementSibling.value = input.value ? `${found} of ${rows.length}` : "";
  });
}

for (const link of document.querySelectorAll("a[href^='#rack-']")) {
  link.addEventListener("click", () => (document.querySelector(link.hash).open = true));
}

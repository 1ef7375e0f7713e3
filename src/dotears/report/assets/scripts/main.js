// Draws each `View` of analyses/blocks.py, with the function that it names.

const study = readStudy();
document.documentElement.dataset.direction = study.direction;

for (const container of document.querySelectorAll("[data-view]")) {
  window[container.dataset.view](study, container, JSON.parse(container.textContent));
}
byId("pair").addEventListener("click", (event) => event.target === event.currentTarget && event.target.close());

// Browsers show an SVG <title> only after a long pause; this shows the same text at once.
const tip = document.body.appendChild(document.createElement("div"));
tip.id = "tooltip";
tip.setAttribute("role", "tooltip");
tip.hidden = true;
document.addEventListener("pointermove", (event) => {
  const mark = event.target;
  const title = mark.closest?.(".chart") && mark.querySelector(":scope > title");
  if (title) {
    mark.setAttribute("aria-label", title.textContent);
    mark.dataset.tooltip = title.textContent.replaceAll("; ", "\n");
    title.remove();
  }
  tip.hidden = !mark.dataset?.tooltip;
  if (tip.hidden) return;
  tip.textContent = mark.dataset.tooltip;
  tip.style.left = Math.min(event.clientX + 14, innerWidth - tip.offsetWidth - 20) + "px";
  tip.style.top = Math.min(event.clientY + 14, innerHeight - tip.offsetHeight - 8) + "px";
});

// Opens each member's logout frame, and goes on when all have come back or time is up.

const next = document.getElementById("next");

if (next instanceof HTMLAnchorElement) {
  const answers = [...document.querySelectorAll("template")].map(visit);
  const deadline = new Promise((resolve) => setTimeout(resolve, Number(next.dataset.seconds) * 1000));
  Promise.race([Promise.all(answers), deadline]).then(() => location.replace(next.href));
}

/**
 * @param {HTMLTemplateElement} template holds the member's frame
 * @returns {Promise<void>} settled when the member has sent the frame back to us
 */
function visit(template) {
  const row = template.parentElement;
  template.replaceWith(template.content);
  const frame = row?.querySelector("iframe");
  return new Promise((resolve) => {
    frame?.addEventListener("load", () => {
      // Only a document of our own origin can be read.
      if (frame.contentDocument) {
        row?.querySelector(".badge")?.removeAttribute("hidden");
        resolve();
      }
    });
  });
}

// Search as you type on the operator and school pages. Both pages work without it.

/** @typedef {{ uai: string, name: string, commune: string | null, postcode: string | null }} School */
/** @typedef {{ schools: School[], more: boolean }} Matches */

const TYPING_PAUSE_MS = 200;

const field = document.querySelector('input[type="search"]');
const results = document.getElementById("results");
const status = document.getElementById("status");

if (field instanceof HTMLInputElement && results && status) {
  if (field.form) {
    findSchools(field, field.form, results, status);
  } else {
    filterOperators(field, results, status);
  }
  moveByArrows(field, results);
  // On a slow connection, typing starts before this script has come.
  if (field.value !== field.defaultValue) field.dispatchEvent(new Event("input"));
}

/**
 * @param {HTMLInputElement} field
 * @param {HTMLFormElement} form
 * @param {HTMLElement} results
 * @param {HTMLElement} status
 */
function findSchools(field, form, results, status) {
  let timer = 0;
  let latest = new AbortController();

  /** @param {AbortSignal} signal */
  async function search(signal) {
    try {
      const answer = await fetch(address(form, { q: field.value, format: "json" }), { signal });
      /** @type {Matches} */
      const { schools, more } = await answer.json();
      signal.throwIfAborted();
      results.replaceChildren(...schools.map((school) => schoolRow(form, school)));
      announce(status, more ? "more" : plural(schools.length), schools.length);
    } catch {
      if (!signal.aborted) {
        results.replaceChildren();
        announce(status, "failed", 0);
      }
    }
  }

  field.addEventListener("input", () => {
    clearTimeout(timer);
    latest.abort();
    latest = new AbortController();
    if (field.value.trim()) {
      timer = setTimeout(search, TYPING_PAUSE_MS, latest.signal);
    } else {
      results.replaceChildren();
      status.textContent = "";
    }
  });
}

/**
 * @param {HTMLInputElement} field
 * @param {HTMLElement} results
 * @param {HTMLElement} status
 */
function filterOperators(field, results, status) {
  const rows = [...results.querySelectorAll("li")];

  field.addEventListener("input", () => {
    const wanted = words(field.value);
    for (const row of rows) {
      const name = words(row.textContent ?? "").join("");
      row.hidden = !wanted.every((word) => name.includes(word));
    }
    const count = choices(results).length;
    announce(status, plural(count), count);
  });

  field.addEventListener("keydown", (event) => {
    if (event.key === "Enter") {
      event.preventDefault();
      const [first, second] = choices(results);
      first?.focus();
      if (!second) first?.click();
    }
  });
}

/**
 * The up and down arrows move between the field and the choices, as Tab does.
 * @param {HTMLInputElement} field
 * @param {HTMLElement} results
 */
function moveByArrows(field, results) {
  document.addEventListener("keydown", (event) => {
    const step = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    const stops = [field, ...choices(results)];
    const here = stops.findIndex((stop) => stop === event.target);
    if (step && here >= 0 && stops[here + step]) {
      event.preventDefault();
      stops[here + step].focus();
    }
  });
}

/**
 * @param {HTMLElement} results
 * @returns {HTMLElement[]} those on show
 */
function choices(results) {
  return [...results.querySelectorAll("li:not([hidden]) > .choice")].filter((choice) => choice instanceof HTMLElement);
}

/**
 * @param {HTMLFormElement} form
 * @param {School} school
 * @returns {HTMLLIElement}
 */
function schoolRow(form, school) {
  const details = document.createElement("small");
  details.textContent = [school.postcode, school.commune, `(${school.uai})`].filter(Boolean).join(" ");
  const link = document.createElement("a");
  link.className = "choice";
  link.href = address(form, { school: school.uai });
  link.append(school.name, " ", details);
  const row = document.createElement("li");
  row.append(link);
  return row;
}

/**
 * @param {HTMLFormElement} form
 * @param {Record<string, string>} parameters
 * @returns {string} the form's address, with its hidden fields and the given parameters
 */
function address(form, parameters) {
  const url = new URL(form.getAttribute("action") ?? "", location.href);
  for (const input of form.querySelectorAll("input")) {
    if (input.type === "hidden") url.searchParams.append(input.name, input.value);
  }
  for (const [name, value] of Object.entries(parameters)) url.searchParams.set(name, value);
  return url.href;
}

/**
 * @param {HTMLElement} status
 * @param {string} key which of the element's data attributes holds the wording
 * @param {number} count
 */
function announce(status, key, count) {
  status.textContent = (status.dataset[key] ?? "").replaceAll("{count}", String(count));
}

/**
 * @param {number} count
 * @returns {string}
 */
function plural(count) {
  return ["none", "one"][count] ?? "many";
}

/**
 * @param {string} text
 * @returns {string[]} its words, without case, accents or ligatures
 */
function words(text) {
  const plain = text.normalize("NFKD").toLowerCase().replace(/\p{M}/gu, "");
  return plain.replaceAll("œ", "oe").replaceAll("æ", "ae").match(/[\p{L}\p{N}]+/gu) ?? [];
}

// What the browser keeps. All local pages may share it, so it must last for thousands of
// decisions: those are small and written at once to localStorage, and the features to export,
// which hold spectra, go to IndexedDB.

const DECISION_PREFIX = "rrx-review/1/decision/";
const OPTION_PREFIX = "rrx-review/1/option/";

function storedDecisions() {
  const decisions = new Map();
  for (const key of Object.keys(localStorage)) {
    if (key.startsWith(DECISION_PREFIX)) {
      const decision = JSON.parse(localStorage.getItem(key));
      decisions.set(decision.id, decision);
    }
  }
  return decisions;
}

function storeDecision(decision, feature) {
  withFeatures("readwrite", (store) => store.put(feature, decision.id));
  localStorage.setItem(DECISION_PREFIX + decision.id, JSON.stringify(decision));
}

function dropDecision(decision) {
  withFeatures("readwrite", (store) => store.delete(decision.id));
  localStorage.removeItem(DECISION_PREFIX + decision.id);
}

/** The feature as it was when the decision was made; undefined if the browser has lost it. */
function storedFeature(decision) {
  return withFeatures("readonly", (store) => store.get(decision.id));
}

const settled = (request) =>
  new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });

const featureDatabase = (async () => {
  const opening = indexedDB.open("rrx-review", 1);
  opening.onupgradeneeded = () => opening.result.createObjectStore("features");
  return settled(opening);
})().catch(() => null);

async function withFeatures(mode, action) {
  try {
    const transaction = (await featureDatabase).transaction("features", mode);
    const request = action(transaction.objectStore("features"));
    transaction.commit?.();
    return await settled(request);
  } catch {
    return undefined; // an export says what it had to leave out
  }
}

/** Has a checkbox keep its state from one page to the next, where the browser allows it. */
function remember(checkbox) {
  const key = OPTION_PREFIX + checkbox.id;
  try {
    checkbox.checked = localStorage.getItem(key) === "true";
    checkbox.addEventListener("change", () => localStorage.setItem(key, checkbox.checked));
  } catch {
    checkbox.checked = false;
  }
}

// Decisions on a page that is a file. The browser keeps them, and they lie over those that the
// results folder held when the page was made.
//
// All local pages may share the storage, so it must last for thousands of decisions. Those are
// small and written at once to localStorage. Their features, which hold spectra, go to IndexedDB.

// Version 1 has no kind of result, note or time. It is read, and never written.
const DECISION_PREFIXES = ["rrx-review/1/decision/", "rrx-review/2/decision/"];
const OPTION_PREFIX = "rrx-review/1/option/";
const MOST_STORED_CORNERS = 60;
const DATABASE_TIMEOUT_MILLISECONDS = 2000;
const CANNOT_STORE =
  "This browser cannot store decisions for this page. Export them before you close it.";

class BrowserStore {
  /** `isWanted` picks the decisions that concern this page, whose features are then fetched. */
  constructor(features, isWanted, onChange) {
    Object.assign(this, { isWanted, onChange });
    this.inFolder = decisionsOf(features);
    this.inBrowser = new Map();
    byId("app").ariaBusy = true;
    this.ready = storageIsSettled.then(() => this.loadOnce());
  }

  /** By id. A withdrawn one stands in the browser only to hide the folder's. */
  decisions() {
    const all = new Map(this.inFolder);
    for (const [id, decision] of this.inBrowser) {
      if (all.get(id)?.time > decision.time) continue;
      if (decision.isWithdrawn) all.delete(id);
      else all.set(id, decision);
    }
    return all;
  }

  whereabouts(decision) {
    if (this.inFolder.get(decision.id)?.time === decision.time) return "from the results folder";
    return this.hasFailed ? "not stored" : "kept in this browser";
  }

  /** `changes` gives each id its new decision, or null for none. */
  write(changes) {
    this.loadOnce(); // a key or a click comes late enough for the storage
    for (const [id, wanted] of changes) {
      const decision = wanted ?? this.withdrawal(id);
      if (decision) this.inBrowser.set(id, decision);
      else this.inBrowser.delete(id);
      this.trying(() => storeDecision(id, decision));
    }
    this.onChange();
  }

  withdrawal(id) {
    const held = this.inFolder.get(id);
    return held && { ...held, feature: undefined, isWithdrawn: true, time: timeAfter(held) };
  }

  loadOnce() {
    if (this.firstLoad) return this.firstLoad;
    // No earlier, since listening is a use of the storage too.
    window.addEventListener("storage", () => (this.ready = this.load()));
    this.firstLoad = this.load();
    return this.firstLoad;
  }

  async load() {
    this.trying(() => {
      const known = this.inBrowser;
      this.inBrowser = new Map();
      for (const stored of storedDecisions().filter(this.isWanted)) {
        const isKnown = known.get(stored.id)?.time === stored.time;
        this.inBrowser.set(stored.id, isKnown ? known.get(stored.id) : stored);
      }
    });
    const lacking = [...this.inBrowser.values()].filter((each) => !each.feature);
    this.onChange();
    await Promise.all(lacking.map(fetchFeature));
    this.onChange();
    byId("app").ariaBusy = false;
  }

  trying(useStorage) {
    try {
      useStorage();
    } catch {
      this.hasFailed = true;
      alertOf("unsaved", CANNOT_STORE);
    }
  }
}

function storedDecisions() {
  return DECISION_PREFIXES.flatMap((prefix) =>
    Object.keys(localStorage)
      .filter((key) => key.startsWith(prefix))
      .map((key) => ({ note: "", time: "", ...JSON.parse(localStorage.getItem(key)) })),
  );
}

/** A large outline comes back with the feature. */
async function fetchFeature(decision) {
  decision.feature = await withFeatures("readonly", (store) => store.get(decision.id));
  if (decision.feature && !decision.polygons.length)
    decision.polygons = placeOf(decision.feature).polygons;
}

/** The feature stays with its decision until IndexedDB has it, since the tab may close first. */
function storeDecision(id, decision) {
  const [oldKey, key] = DECISION_PREFIXES.map((prefix) => prefix + id);
  if (decision) localStorage.setItem(key, JSON.stringify(decision));
  else localStorage.removeItem(key);
  localStorage.removeItem(oldKey);
  if (!decision?.feature) return withFeatures("readwrite", (store) => store.delete(id));

  const { feature, ...small } = decision;
  if (small.polygons.flat(2).length > MOST_STORED_CORNERS) small.polygons = [];
  const whole = localStorage.getItem(key);
  withFeatures("readwrite", (store) => store.put(feature, id)).then((stored) => {
    if (stored && localStorage.getItem(key) === whole)
      localStorage.setItem(key, JSON.stringify(small));
  });
}

const featureDatabase = new Promise((resolve, reject) => {
  const opening = indexedDB.open("rrx-review", 1);
  opening.onupgradeneeded = () => opening.result.createObjectStore("features");
  opening.onsuccess = () => resolve(opening.result);
  opening.onerror = reject;
}).catch(() => null);

// A local page that uses localStorage while it loads gets, about once in a hundred, an empty one
// that Chromium then throws away. It is safe once the browser has answered another request.
const storageIsSettled = Promise.race([
  featureDatabase,
  new Promise((resolve) => setTimeout(resolve, DATABASE_TIMEOUT_MILLISECONDS)),
]);

/** The result of a request, once it is complete; undefined if it fails. */
async function withFeatures(mode, makeRequest) {
  try {
    const transaction = (await featureDatabase).transaction("features", mode);
    const request = makeRequest(transaction.objectStore("features"));
    await new Promise((resolve, reject) =>
      Object.assign(transaction, { oncomplete: resolve, onabort: reject }),
    );
    return request.result;
  } catch {
    return undefined;
  }
}

/** Has a checkbox keep its state from one page to the next, where the browser allows it. */
async function remember(checkbox) {
  const key = OPTION_PREFIX + checkbox.id;
  const wasChecked = checkbox.checked;
  await storageIsSettled;
  try {
    const keep = () => localStorage.setItem(key, checkbox.checked);
    if (checkbox.checked === wasChecked) checkbox.checked = localStorage.getItem(key) === "true";
    else keep();
    checkbox.addEventListener("change", keep);
  } catch {
    // It then starts afresh on each page.
  }
}

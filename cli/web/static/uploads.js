// The latest files that the user has searched for or scanned. They stay in this browser, so that an address can name one.
const KEPT = 8;
const inMemory = new Map(); // For a browser that refuses to store them.

const done = (request) => new Promise((resolve, reject) => {
  request.onsuccess = () => resolve(request.result);
  request.onerror = () => reject(request.error);
});

async function stored(mode) {
  const opening = indexedDB.open("songkin", 1);
  opening.onupgradeneeded = () => opening.result.createObjectStore("uploads");
  return (await done(opening)).transaction("uploads", mode).objectStore("uploads");
}

// `upload` is `{ file }`, and for a scan also has its `scan` id. Keys sort by age.
export async function keep(upload, key = Date.now().toString(36)) {
  inMemory.set(key, upload);
  try {
    const store = await stored("readwrite");
    await done(store.put(upload, key));
    for (const old of (await done(store.getAllKeys())).slice(0, -KEPT)) {
      store.delete(old);
      inMemory.delete(old);
    }
  } catch {
    // Then its address works only until the page is closed.
  }
  return key;
}

export async function kept(key) {
  const upload = inMemory.get(key) ?? await stored("readonly").then((store) => done(store.get(key))).catch(() => null);
  if (!upload) throw new Error("This browser no longer has that file. Choose it again.");
  return upload;
}

// An address from which to play `file`, until its view is left.
export function playable(file, signal) {
  const url = URL.createObjectURL(file);
  signal.addEventListener("abort", () => URL.revokeObjectURL(url));
  return url;
}

// The latest files that the user has searched for or scanned. They stay in this browser, so that an address can name
// one.
const MAX_UPLOADS = 8;
const inMemory = new Map(); // For a browser that refuses to store them.

const asPromise = (request) =>
  new Promise((resolve, reject) => {
    request.onsuccess = () => resolve(request.result);
    request.onerror = () => reject(request.error);
  });

async function uploadStore(mode) {
  const opening = indexedDB.open("songkin", 1);
  opening.onupgradeneeded = () => opening.result.createObjectStore("uploads");
  return (await asPromise(opening)).transaction("uploads", mode).objectStore("uploads");
}

// `upload` is `{ file }`, and for a scan also has its `scan` id. Keys sort by age.
export async function storeUpload(upload, key = Date.now().toString(36)) {
  inMemory.set(key, upload);
  try {
    const store = await uploadStore("readwrite");
    await asPromise(store.put(upload, key));
    for (const old of (await asPromise(store.getAllKeys())).slice(0, -MAX_UPLOADS)) {
      store.delete(old);
      inMemory.delete(old);
    }
  } catch {
    // Then its address works only until the page is closed.
  }
  return key;
}

export async function storedUpload(key) {
  const upload =
    inMemory.get(key) ??
    (await uploadStore("readonly")
      .then((store) => asPromise(store.get(key)))
      .catch(() => null));
  if (!upload) throw new Error("This browser no longer has that file. Choose it again.");
  return upload;
}

// An address from which to play `file`, until its view is left.
export function playableUrl(file, signal) {
  const url = URL.createObjectURL(file);
  signal.addEventListener("abort", () => URL.revokeObjectURL(url));
  return url;
}

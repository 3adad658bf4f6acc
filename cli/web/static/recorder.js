// A button that records from the microphone.
import { html, showError } from "./common.js";

const MIN_SECONDS = 6;
const MAX_SECONDS = 60;
// The browser's processing for speech would harm music.
const UNPROCESSED = { echoCancellation: false, noiseSuppression: false, autoGainControl: false };

export function recorder(label, onFile, signal, maxSeconds = MAX_SECONDS) {
  let recording = null;
  const button = html("button", { type: "button", onclick: () => (recording ? recording.stop() : start()) }, label);

  function tick(started) {
    const seconds = Math.floor((Date.now() - started) / 1000);
    const isEnough = seconds >= MIN_SECONDS;
    button.textContent = `${isEnough ? "Stop and search" : "Recording; cancel"} (${seconds} s)`;
    if (seconds >= maxSeconds) recording.stop();
  }

  async function start() {
    if (!navigator.mediaDevices) return showError("Browsers allow the microphone only on localhost or over HTTPS.");
    const stream = await navigator.mediaDevices.getUserMedia({ audio: UNPROCESSED }).catch(() => null);
    if (!stream)
      return showError("The microphone cannot be used. Check that there is one, and that this page may use it.");
    const release = () => stream.getTracks().forEach((track) => track.stop());
    if (signal.aborted || recording) return release();
    const started = Date.now();
    const timer = setInterval(tick, 250, started);
    recording = new MediaRecorder(stream);
    recording.ondataavailable = ({ data }) => {
      clearInterval(timer);
      release();
      [recording, button.textContent] = [null, label];
      button.classList.remove("recording");
      const ending = data.type.match(/\/(\w+)/)?.[1] ?? "webm";
      if (!signal.aborted && Date.now() - started >= 1000 * MIN_SECONDS)
        onFile(new File([data], `recording.${ending}`, data));
    };
    recording.start();
    button.classList.add("recording");
    tick(started);
  }

  signal.addEventListener("abort", () => recording?.stop());
  return button;
}

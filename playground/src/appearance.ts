// The theme, and the sizes of the panes.

import { byId } from "./dom";
import { isString, recall, remember } from "./storage";

/** The system's theme holds until the user picks the other. */
export function setUpTheme(changed: () => void) {
  const [toggle, system] = [byId("theme", HTMLElement), matchMedia("(prefers-color-scheme: dark)")];
  let picked = recall("theme", isString);
  const isDark = () => (picked ? picked === "dark" : system.matches);
  const apply = () => {
    document.documentElement.style.colorScheme = isDark() ? "dark" : "light";
    toggle.textContent = isDark() ? "Light" : "Dark";
    toggle.ariaLabel = `${toggle.textContent} theme`;
    changed();
  };
  toggle.addEventListener("click", () => {
    picked = isDark() !== system.matches ? undefined : isDark() ? "light" : "dark";
    remember("theme", picked);
    apply();
  });
  system.addEventListener("change", apply);
  apply();
}

/** A splitter sets `--share` on its parent: how much the pane before it takes, in percent. */
export function setUpSplitter(id: string, usual: number) {
  const splitter = byId(id, HTMLElement);
  const parent = splitter.parentElement ?? splitter;
  const isVertical = splitter.ariaOrientation === "vertical";
  let share = usual;
  const set = (wanted: number) => {
    share = Math.round(Math.min(Math.max(wanted, 20), 80) * 10) / 10;
    parent.style.setProperty("--share", `${share}%`);
    splitter.ariaValueNow = String(share);
    remember(id, share);
  };
  set(recall(id, (value) => typeof value === "number") ?? usual);
  splitter.addEventListener("pointerdown", (event) => {
    event.preventDefault();
    splitter.setPointerCapture(event.pointerId);
  });
  splitter.addEventListener("pointermove", ({ pointerId, clientX, clientY }) => {
    if (!splitter.hasPointerCapture(pointerId)) return;
    const { left, top, width, height } = parent.getBoundingClientRect();
    set(100 * (isVertical ? (clientX - left) / width : (clientY - top) / height));
  });
  splitter.addEventListener("keydown", (event) => {
    const step = { ArrowLeft: -4, ArrowUp: -4, ArrowRight: 4, ArrowDown: 4 }[event.key];
    if (!step) return;
    event.preventDefault();
    set(share + step);
  });
}

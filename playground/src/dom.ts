// Elements are only ever built from nodes and text, so no value can become markup.

export function byId<T extends HTMLElement>(id: string, type: new () => T): T {
  const found = document.getElementById(id);
  if (!(found instanceof type)) throw new Error(`the page has no #${id}`);
  return found;
}

export function element<K extends keyof HTMLElementTagNameMap>(
  tag: K,
  className: string,
  ...children: (Node | string)[]
): HTMLElementTagNameMap[K] {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children);
  return made;
}

export function button(label: string, className: string, act: () => void): HTMLButtonElement {
  const made = element("button", className, label);
  made.type = "button";
  made.addEventListener("click", act);
  return made;
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;
}

export interface Tab {
  label: string;
  badge?: number;
}

/** Fills a tab list. Only the chosen tab is a stop for the Tab key, and the arrow keys lead to the others. */
export function showTabs(
  list: HTMLElement,
  panel: HTMLElement,
  tabs: Tab[],
  chosen: number,
  choose: (index: number) => void,
) {
  const hadFocus = list.contains(document.activeElement);
  const buttons = tabs.map(({ label, badge }, index) => {
    const tab = button(label, "", () => choose(index));
    if (badge) tab.append(" ", element("span", "badge", badge.toLocaleString("en")));
    tab.role = "tab";
    tab.id = `${list.id}-${index}`;
    tab.ariaSelected = String(index === chosen);
    tab.tabIndex = index === chosen ? 0 : -1;
    tab.setAttribute("aria-controls", panel.id);
    tab.addEventListener("keydown", (event) => {
      const next = { ArrowLeft: index - 1, ArrowRight: index + 1, Home: 0, End: -1 }[event.key];
      if (next === undefined) return;
      event.preventDefault();
      choose((next + tabs.length) % tabs.length);
    });
    return tab;
  });
  list.replaceChildren(...buttons);
  const current = buttons[chosen];
  if (!current) return;
  if (panel.localName !== "main") {
    panel.role = "tabpanel";
    panel.setAttribute("aria-labelledby", current.id);
  }
  list.scrollLeft = current.offsetLeft - (list.clientWidth - current.offsetWidth) / 2;
  if (hadFocus) current.focus();
}

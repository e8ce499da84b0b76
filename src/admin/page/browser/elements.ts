import type { Page, State } from "../overview-json.ts";

export type Child = Node | string | false | undefined;

const SYMBOLS: Readonly<Record<State, string>> = {
  rejected: "✕",
  warming: "◔",
  missing: "?",
  unhealthy: "▼",
  degraded: "◆",
  healthy: "●",
};

/** The only way that the page shows a string is as a text node, so no name is ever read as markup. */
export function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  className: string,
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  const made = document.createElement(tag);
  if (className !== "") made.className = className;
  made.append(...children.filter((child) => child !== false && child !== undefined));
  return made;
}

export function byId<Kind extends HTMLElement>(id: string, kind: new () => Kind): Kind {
  const found = document.getElementById(id);
  if (!(found instanceof kind)) throw new Error(`the page lacks #${id}`);
  return found;
}

export function badge(state: State, label: string = state): HTMLElement {
  const symbol = element("span", "symbol", SYMBOLS[state]);
  symbol.ariaHidden = "true";
  return element("span", `badge ${state}`, symbol, label);
}

/** `key` names the button across redraws. */
export function button(key: string, className: string, onClick: () => void, ...children: Child[]): HTMLButtonElement {
  const made = element("button", className, ...children);
  made.type = "button";
  made.dataset.key = key;
  made.addEventListener("click", onClick);
  return made;
}

/** Replaces the content, and gives the keyboard's focus back to the button that had it. */
export function redraw(parent: HTMLElement, ...children: Node[]): void {
  const { activeElement } = document;
  const key = activeElement instanceof HTMLElement ? activeElement.dataset.key : undefined;
  parent.replaceChildren(...children);
  if (key === undefined) return;
  [...parent.querySelectorAll("button")].find(({ dataset }) => dataset.key === key)?.focus({ preventScroll: true });
}

export function count(value: number): string {
  return value.toLocaleString("en");
}

export function pager(name: string, page: Page<unknown>, turnTo: (offset: number) => void): HTMLElement {
  const { total, offset, size, items } = page;
  if (items.length === total) return element("span", "pager", count(total));
  const step = (label: string, symbol: string, to: number, disabled: boolean): HTMLElement =>
    Object.assign(
      button(`${label} ${name}`, "", () => turnTo(to), symbol),
      { disabled, ariaLabel: `${label} ${name}` },
    );
  return element(
    "span",
    "pager",
    `${count(offset + 1)}–${count(offset + items.length)} of ${count(total)}`,
    step("Previous", "‹", Math.max(0, offset - size), offset === 0),
    step("Next", "›", offset + size, offset + size >= total),
  );
}

/** A `<details>` whose content is made when it is first opened. */
export function folded(summary: Child[], content: () => Child[]): HTMLDetailsElement {
  const details = element("details", "", element("summary", "", ...summary));
  details.addEventListener("toggle", () => details.append(element("div", "content", ...content())), { once: true });
  return details;
}

/** The first `most` items, and a line that counts the rest. */
export function firstOf<Item>(items: readonly Item[], most: number, show: (item: Item) => Child): Child[] {
  const rest = items.length - most;
  return [...items.slice(0, most).map(show), rest > 0 && element("div", "muted", `and ${count(rest)} more`)];
}

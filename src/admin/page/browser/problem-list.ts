import type { Page, Problem } from "../overview-json.ts";
import { badge, element, pager, redraw } from "./elements.ts";

export function showProblems(root: HTMLElement, page: Page<Problem>, turnTo: (offset: number) => void): void {
  root.hidden = page.total === 0;
  const rows = page.items.map(({ state, kind, name, reason }) =>
    element(
      "li",
      "",
      badge(state),
      element("span", "", element("span", "muted", kind), " ", element("b", "", name)),
      element("span", "reason", reason),
    ),
  );
  const heading = element("div", "heading", element("h2", "", "Needs attention"), pager("problems", page, turnTo));
  redraw(root, heading, element("ul", "", ...rows));
}

import type { Box, ColumnName, Overview, Page, Part } from "../overview-json.ts";
import { badge, button, element, pager, redraw } from "./elements.ts";

const SVG = "http://www.w3.org/2000/svg";
const COLUMNS: readonly ColumnName[] = ["listeners", "filters", "routes", "clusters", "endpoints"];
/** Lines meet a tall box beside its name. */
const ANCHOR_PX = 27;

export interface PictureActions {
  focusOn(id: string): void;
  turnTo(list: string, offset: number): void;
}

/** Five columns of boxes, with a line wherever traffic can go from one box to another. */
export class Picture {
  private readonly lines = document.createElementNS(SVG, "svg");
  private drawn = new Map<string, Readonly<{ box: Box; shape: HTMLElement }>>();

  constructor(
    private readonly root: HTMLElement,
    private readonly actions: PictureActions,
  ) {
    this.lines.ariaHidden = "true";
    new ResizeObserver(() => this.drawLines()).observe(root);
  }

  show(columns: Overview["columns"], focus: string): void {
    this.drawn = new Map();
    redraw(this.root, this.lines, ...COLUMNS.map((name) => this.column(name, columns[name], focus)));
    this.drawLines();
  }

  private column(name: ColumnName, page: Page<Box>, focus: string): HTMLElement {
    const pages = pager(name, page, (offset) => this.actions.turnTo(name, offset));
    const shapes = page.items.map((box) => {
      const shape = name === "endpoints" ? endpointShape(box) : this.shape(box, box.id === focus);
      shape.title = `${box.name}\n${box.detail}`;
      this.drawn.set(box.id, { box, shape });
      return shape;
    });
    return element(
      "div",
      `column ${name}`,
      element("div", "heading", element("h3", "", name), pages),
      element("div", "boxes", ...shapes, shapes.length === 0 && element("p", "empty", "None")),
    );
  }

  private shape({ id, name, detail, state, parts }: Box, focused: boolean): HTMLElement {
    const shape = button(
      id,
      `box ${state}`,
      () => this.actions.focusOn(focused ? "" : id),
      element("span", "line", element("span", "name", name), badge(state)),
      element("span", "detail", detail),
      ...parts.map(partShape),
    );
    shape.ariaPressed = String(focused);
    return shape;
  }

  private drawLines(): void {
    const origin = this.root.getBoundingClientRect();
    const anchor = (shape: HTMLElement, side: "left" | "right"): readonly [number, number] => {
      const bounds = shape.getBoundingClientRect();
      return [bounds[side] - origin.left, bounds.top - origin.top + Math.min(bounds.height / 2, ANCHOR_PX)];
    };
    const paths = [...this.drawn.values()].flatMap((from) =>
      from.box.next.flatMap((id) => {
        const to = this.drawn.get(id);
        if (to === undefined) return [];
        const [x1, y1] = anchor(from.shape, "right");
        const [x2, y2] = anchor(to.shape, "left");
        const bend = (x1 + x2) / 2;
        const path = document.createElementNS(SVG, "path");
        path.setAttribute("d", `M${x1} ${y1}C${bend} ${y1} ${bend} ${y2} ${x2} ${y2}`);
        path.setAttribute("class", to.box.state);
        return path;
      }),
    );
    this.lines.replaceChildren(...paths);
  }
}

function partShape({ name, note, state }: Part): HTMLElement {
  const aside = state === undefined ? element("span", "detail", note) : badge(state, `${note} ${state}`.trim());
  return element("span", "part line", element("span", "name", name), aside);
}

function endpointShape({ name, detail, state }: Box): HTMLElement {
  const parts = [element("span", "name", name), element("span", "detail", detail), badge(state)];
  return element("div", `box line ${state}`, ...parts);
}

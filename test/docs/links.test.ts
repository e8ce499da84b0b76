import { existsSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, it } from "vitest";

const DOCS = readdirSync("docs", { recursive: true })
  .filter((name) => name.endsWith(".md"))
  .map((name) => join("docs", name));

function prose(page) {
  return readFileSync(page, "utf8").replace(/^```.*?^```/gms, "");
}

/** As GitHub makes them: lower case, no punctuation, and a number after a repeat. */
function anchorsOf(page) {
  const slugs = [...prose(page).matchAll(/^#+ (.+)$/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\p{L}\p{N} _-]/gu, "")
      .replaceAll(" ", "-"),
  );
  return slugs.map((slug, index) => {
    const earlier = slugs.slice(0, index).filter((other) => other === slug).length;
    return earlier === 0 ? slug : `${slug}-${earlier}`;
  });
}

function relativeLinksOf(page) {
  const text = prose(page).replace(/`[^`\n]*`/g, "");
  return [...text.matchAll(/\]\(([^)\s]+)\)/g)]
    .map(([, link]) => link)
    .filter((link) => !/^https?:/.test(link))
    .map((link) => {
      const [path, anchor] = link.split("#");
      return { page, link, anchor, file: path === "" ? page : join(dirname(page), path) };
    });
}

it("has a file and a heading behind every relative link", () => {
  const links = ["README.md", "proto/README.md", ...DOCS].flatMap(relativeLinksOf);
  const broken = links.filter(
    ({ file, anchor }) => !existsSync(file) || (anchor !== undefined && !anchorsOf(file).includes(anchor)),
  );
  expect(links.some(({ anchor }) => anchor !== undefined)).toBe(true);
  expect(broken.map(({ page, link }) => `${page}: ${link}`)).toEqual([]);
});

it("lists every page once in the README's tables", () => {
  const listed = [...prose("README.md").matchAll(/^\| \[[^\]]+\]\((docs\/[^)#]+)\)/gm)].map(([, page]) => join(page));
  expect(listed.toSorted()).toEqual(DOCS.toSorted());
});

// Whatever a model or a name holds reaches the page as text nodes, and never as markup.

/** @param {string} id */
export const byId = (id) => document.getElementById(id);

/**
 * @param {string} tag
 * @param {string} className
 * @param {...(Node|string)} children
 */
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

/**
 * An idle page draws nothing, since the browser may share its CPUs with the gang.
 * @param {Element} target
 * @param {string} text
 */
export function setText(target, text) {
  if (target.textContent !== text) target.textContent = text;
}

/**
 * Of Markdown it knows fenced code, `code`, **bold** and headings.
 * @param {string} text
 * @returns {(Node|string)[]}
 */
export function formatted(text) {
  return text.split(/\n*^ *```[^`\n]*$\n?/m).flatMap((block, index) => {
    if (index % 2 === 1) return [element("pre", "", block)];
    const parts = block.replace(/^\n+/, "").split(/`([^`\n]+)`|\*\*([^*\n]+)\*\*|^#{1,4} (.+)$/m);
    return parts.flatMap((part, place) => {
      if (part === undefined) return [];
      return place % 4 === 0 ? part : element(place % 4 === 1 ? "code" : "strong", "", part);
    });
  });
}

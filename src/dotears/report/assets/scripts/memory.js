// What the reader chose, kept in the browser under a digest of these results. Each choice has an entry of
// its own, so that two tabs of one report never overwrite each other's.

function openMemory(prefix) {
  // A sandboxed frame or a private window may refuse storage. The page then works until it is closed.
  const unsaved = new Map();
  return {
    get(name, otherwise) {
      if (unsaved.has(name)) return unsaved.get(name) ?? otherwise;
      try {
        return JSON.parse(localStorage.getItem(`${prefix} ${name}`)) ?? otherwise;
      } catch {
        return otherwise;
      }
    },
    // Null forgets it.
    set(name, value) {
      try {
        if (value === null) localStorage.removeItem(`${prefix} ${name}`);
        else localStorage.setItem(`${prefix} ${name}`, JSON.stringify(value));
        unsaved.delete(name);
      } catch {
        unsaved.set(name, value);
      }
    },
  };
}

// A tick belongs to the pair of genes, so it shows in every table that has the edge, and in every tab.
function openTicks(memory) {
  const entry = (edge) => `tick ${pairKey(edge.source, edge.target)}`;
  const listeners = [];
  const announce = () => listeners.forEach((listener) => listener());
  addEventListener("storage", debounced(announce, 30));
  addEventListener("focus", announce);
  return {
    has: (edge) => memory.get(entry(edge), false),
    set(edges, on) {
      for (const edge of edges) memory.set(entry(edge), on || null);
      announce();
    },
    onChange: (listener) => listeners.push(listener),
  };
}

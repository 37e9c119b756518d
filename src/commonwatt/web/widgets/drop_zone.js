const isHidden = (name) => name.startsWith(".") || name.startsWith("~$");

async function filesUnder(entry) {
  if (entry.isFile) {
    const file = await new Promise((found, failed) => entry.file(found, failed));
    return [{ file, name: entry.fullPath.slice(1) || file.name }];
  }
  const reader = entry.createReader();
  const files = [];
  for (;;) {
    const some = await new Promise((found, failed) => reader.readEntries(found, failed));
    if (!some.length) return files;
    for (const inner of some.filter(({ name }) => !isHidden(name))) files.push(...(await filesUnder(inner)));
  }
}

async function answerOf(url, request) {
  const response = await fetch(url, request);
  const words = await response.text();
  if (!response.ok) throw new RangeError(words);
  return words;
}

export default {
  template: `
    <label class="drop" :class="{ over }" @dragover.prevent="over = true" @dragleave="over = false" @drop.prevent="dropped">
      <input type="file" class="unseen" multiple :aria-label="title" :disabled="Boolean(status)" @change="chosen">
      <q-icon name="upload_file" />
      <strong>{{ title }}</strong>
      <span class="hint" aria-live="polite">{{ status || hint }}</span>
    </label>`,
  props: { title: String, hint: String, limit: Number, tooLarge: String },
  emits: ["arrived", "refused"],
  data: () => ({ over: false, status: "" }),
  mounted() {
    // A file that misses the zone would replace the page.
    for (const type of ["dragover", "drop"]) window.addEventListener(type, (event) => event.preventDefault());
  },
  methods: {
    chosen({ target }) {
      const files = [...target.files].map((file) => ({ file, name: file.name }));
      target.value = "";
      if (files.length) this.send(async () => files);
    },
    dropped({ dataTransfer }) {
      this.over = false;
      const items = [...dataTransfer.items].filter(({ kind }) => kind === "file");
      const found = items.map((item) => ({ entry: item.webkitGetAsEntry(), file: item.getAsFile() }));
      const list = ({ entry, file }) => (entry ? filesUnder(entry) : [{ file, name: file.name }]);
      if (!this.status) this.send(async () => (await Promise.all(found.map(list))).flat());
    },
    async send(find) {
      try {
        const files = await find();
        if (files.reduce((sum, { file }) => sum + file.size, 0) > this.limit) throw new RangeError(this.tooLarge);
        const batch = await answerOf("/uploads/", { method: "POST" });
        for (const [done, { file, name }] of files.entries()) {
          this.status = `Sending ${name} (${done + 1} of ${files.length})`;
          await answerOf(`/uploads/${batch}?name=${encodeURIComponent(name)}`, { method: "PUT", body: file });
        }
        this.$emit("arrived", batch);
      } catch (error) {
        const unsent = "The files could not be sent. Check that the server still runs, and drop them again.";
        this.$emit("refused", error instanceof RangeError ? error.message : unsent);
      } finally {
        this.status = "";
      }
    },
  },
};

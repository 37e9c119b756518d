const SHAPES = {
  producer: "M-.85-.85H.85V.85H-.85Z",
  consumer: "M-1 0a1 1 0 1 0 2 0a1 1 0 1 0-2 0",
  prosumer: "M0-1.2L1.15.85H-1.15Z",
  manager: "M0-1.2L1.2 0L0 1.2L-1.2 0Z",
  idle: "M-.7 0a.7.7 0 1 0 1.4 0a.7.7 0 1 0-1.4 0",
};
const STEPS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const AROUND = [1, 3, 0, 2].map((quarters) => (quarters * Math.PI) / 2);
const USUAL_SCALE = 110; // pixels for one unit of position
const MOST_LABELS = 160;
const FEW_FLOWS = 16;
const NOTHING = { agents: [], links: [], flows: [] };

const figure = (value, digits) =>
  value?.toLocaleString("en-US", { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay: "negative" }) ?? "–";
const shortened = (name) => (name.length > 22 ? `${name.slice(0, 10)}…${name.slice(-11)}` : name);
const touches = ([one, other], at) => one === at || other === at;
const dotsOn = ({ along, length }) => Array.from({ length: Math.min(length / 10, 200) }, (_, nth) => along((10 * nth) / length));
const pathOf = (pairs, points) => pairs.map(([one, other]) => `M${points[one]}L${points[other]}`).join("");

function distanceToLine([x, y], [x1, y1], [x2, y2]) {
  const [across, down] = [x2 - x1, y2 - y1];
  const along = Math.min(Math.max(((x - x1) * across + (y - y1) * down) / (across ** 2 + down ** 2 || 1), 0), 1);
  return Math.hypot(x - x1 - along * across, y - y1 - along * down);
}

// Sets each label beside one of its points, in the first direction in which it covers nothing.
function placeLabels(labels, obstacles, [width, height]) {
  const taken = [...obstacles];
  const placed = [];
  const isFree = ([left, top, right, bottom]) =>
    left > 0 && top > 0 && right < width && bottom < height &&
    !taken.some((other) => other[0] < right && left < other[2] && other[1] < bottom && top < other[3]);
  for (const label of labels) {
    if (placed.length === MOST_LABELS) break;
    const [halfWidth, halfHeight] = [3.6 * Math.max(...label.lines.map((line) => line.length)), 7 * label.lines.length];
    const frames = label.points.flatMap((point) => label.directions.map((angle) => {
      const [across, down] = [Math.cos(angle), Math.sin(angle)];
      const push = (part) => Math.min(Math.max(2.5 * part, -1), 1);
      const x = point[0] + across * label.gap + push(across) * halfWidth;
      const y = point[1] + down * label.gap + push(down) * halfHeight;
      return [x - halfWidth, y - halfHeight, x + halfWidth, y + halfHeight];
    }));
    const isClear = ([left, top, right, bottom]) => !label.shuns?.some(([x, y]) => left < x && x < right && top < y && y < bottom);
    const frame = frames.find((each) => isFree(each) && isClear(each)) ?? (label.always && frames[0]);
    if (!frame) continue;
    taken.push(frame);
    placed.push({ ...label, x: frame[0] + halfWidth, y: frame[1] + 11 });
  }
  return placed;
}

export default {
  template: `
    <div class="canvas" :class="{ still: !editable }">
      <div v-if="editable" class="tools" role="group" aria-label="Draw">
        <span class="hint">Add a</span>
        <button v-for="role in ['producer', 'consumer', 'prosumer', 'manager']" :key="role" :aria-label="'Add a ' + role" @click="add(role)">
          <svg width="16" height="16" viewBox="-1.25 -1.25 2.5 2.5" aria-hidden="true"><path class="shape" :class="role" :d="shapes[role]"/></svg>
          {{ role }}
        </button>
        <button :aria-pressed="linking" @click="toggleLinking"><q-icon name="timeline"/>Link</button>
      </div>
      <div ref="stage" class="stage" @keydown.esc="escape">
        <svg role="group" :aria-label="label" @pointerdown="press" @pointermove="drag" @pointerup="release" @pointercancel="gesture = moved = null" @wheel="wheel">
          <path class="links" :class="{ faint: isFaint }" :d="linkPaths[0]"/>
          <path class="links inner" :class="{ faint: isFaint }" :d="linkPaths[1]"/>
          <path class="links own" :d="ownPath"/>
          <path class="links picked" :d="pickedPath"/>
          <g v-for="flow in flows" v-show="!flow.ends.includes(carried)" class="flow" :class="{ full: flow.full }">
            <title>{{ flow.title }}</title>
            <line :x1="flow.start[0]" :y1="flow.start[1]" :x2="flow.end[0]" :y2="flow.end[1]" :stroke-width="flow.width"/>
            <path d="M1 0L-.8.75V-.75Z" :transform="flow.head"/>
          </g>
          <g v-for="(agent, at) in scene.agents" :key="agent.name" class="agent" :class="{ chosen: at === marked, lifted: at === carried }" :data-at="at"
             :transform="'translate(' + points[at] + ')'" :role="editable ? 'button' : 'img'" :aria-label="agent.name"
             :tabindex="editable ? (at === tabStop ? 0 : -1) : null" @keydown="key($event, at)" @keyup="finishMove" @blur="finishMove">
            <title>{{ titles[at] }}</title>
            <circle class="ring" :r="radius * 1.3 + 4"/>
            <path class="shape" :class="agent.role" :d="shapes[agent.role]" :transform="'scale(' + radius + ')'"/>
          </g>
          <template v-for="label in labels">
            <text v-for="(line, nth) in label.lines" :x="label.x" :y="label.y + 14 * nth" :class="{ figure: nth > 0, along: label.along }">{{ line }}</text>
          </template>
        </svg>
        <svg v-if="moved" class="carried" aria-hidden="true">
          <path class="links own" :d="carriedPath"/>
          <g :transform="'translate(' + toScreen(moved.spot) + ')'">
            <circle :r="radius * 1.3 + 4"/>
            <path class="shape" :class="carriedRole" :d="shapes[carriedRole]" :transform="'scale(' + radius + ')'"/>
          </g>
        </svg>
        <div v-if="drawing && !scene.agents.length" class="empty">
          <q-icon name="hub"/>
          <p class="empty-title">The graph is empty</p>
          <p class="hint">Add a producer and a consumer above, link them, and negotiate.</p>
        </div>
        <div v-if="scene.agents.length" class="tools zoom">
          <button aria-label="Zoom in" title="Zoom in" @click="zoom(1.4)"><q-icon name="add"/></button>
          <button aria-label="Zoom out" title="Zoom out" @click="zoom(1 / 1.4)"><q-icon name="remove"/></button>
          <button aria-label="Show all" title="Show all" @click="fit"><q-icon name="fit_screen"/></button>
        </div>
      </div>
      <p class="hint" aria-live="polite">{{ advice }}</p>
    </div>`,
  props: { drawing: String, caption: String, label: String, editable: Boolean, arrangement: Number, chosen: Array, partners: Array },
  emits: ["add", "move", "link", "choose", "remove"],
  data: () => ({
    shapes: SHAPES,
    size: [600, 400],
    middle: [0, 0],
    scale: USUAL_SCALE,
    gesture: null,
    moved: null, // the agent under way
    pending: {}, // moves that the server has not confirmed yet
    added: [],
    linking: false,
    linkFrom: null,
    focused: 0,
  }),
  computed: {
    scene() {
      return Object.freeze(this.drawing ? JSON.parse(this.drawing) : NOTHING);
    },
    positionOf() {
      return new Map(this.scene.agents.map(({ name }, at) => [name, at]));
    },
    points() {
      const pending = new Map(Object.values(this.pending).map(({ name, spot }) => [name, spot]));
      return this.scene.agents.map(({ name, spot }) => this.toScreen(pending.get(name) ?? spot));
    },
    // An agent under way is drawn on a layer of its own, so the rest is not painted at each frame.
    carried() {
      return this.positionOf.get(this.moved?.name);
    },
    carriedRole() {
      return this.scene.agents[this.carried]?.role;
    },
    carriedPath() {
      const own = this.carried === this.marked ? this.ownLinks : this.scene.links.filter((link) => touches(link, this.carried));
      return pathOf(own, { ...this.points, [this.carried]: this.toScreen(this.moved.spot) });
    },
    radius() {
      const crowded = this.scene.agents.length > 20;
      return crowded ? Math.min(Math.max(0.3 * this.scale, 3), 13) : Math.min(Math.max(0.2 * this.scale, 8), 14);
    },
    marked() {
      const name = this.linkFrom ?? (this.chosen.length === 1 ? this.chosen[0] : null);
      return this.positionOf.get(name);
    },
    tabStop() {
      return this.marked ?? Math.min(this.focused, this.scene.agents.length - 1);
    },
    isFaint() {
      return this.scene.links.length > 150 || this.scene.flows.length > 0;
    },
    ownLinks() {
      const own = this.chosen.length === 1 ? this.positionOf.get(this.chosen[0]) : undefined;
      return own === undefined ? [] : this.partners.filter((at) => at < this.scene.agents.length).map((at) => [own, at]);
    },
    linkPaths() {
      const resting = this.scene.links.filter((link) => !touches(link, this.carried));
      return [0, 1].map((inner) => pathOf(resting.filter((link) => link[2] === inner), this.points));
    },
    ownPath() {
      return pathOf(this.ownLinks.filter((link) => !touches(link, this.carried)), this.points);
    },
    pickedPath() {
      const ends = this.chosen.map((name) => this.positionOf.get(name));
      return ends.length === 2 && !ends.includes(undefined) ? pathOf([ends], this.points) : "";
    },
    priceTexts() {
      return this.scene.agents.map(({ price }) => (price === null ? null : `${figure(price, 4)} ${this.scene.unit}`));
    },
    titles() {
      return this.scene.agents.map(({ name, role, net }, at) => {
        const result = net === null ? "" : `\n${figure(net, 2)} kW net\nOwn price ${this.priceTexts[at] ?? "none"}`;
        return `${name} (${role})${result}`;
      });
    },
    flowTexts() {
      return this.scene.flows.map(({ kw, price, full }) => [`${figure(kw, 2)} kW${full ? ", full" : ""}`, `at ${figure(price, 4)}`]);
    },
    flows() {
      const { agents, flows, unit } = this.scene;
      const widest = flows.length < 30 ? 9 : flows.length < 100 ? 6 : 3;
      return flows.map(({ from, to, kw, full }, nth) => {
        const [start, end] = [this.points[from], this.points[to]];
        const along = (part) => start.map((value, axis) => value + part * (end[axis] - value));
        const angle = (Math.atan2(end[1] - start[1], end[0] - start[0]) * 180) / Math.PI;
        const length = Math.hypot(end[0] - start[0], end[1] - start[1]);
        const width = Math.max(widest * Math.sqrt(kw / (flows[0].kw || 1)), 0.7);
        const head = `translate(${along(0.58)}) rotate(${angle}) scale(${Math.min(2.5 + width, 2 + length / 22)})`;
        const lines = this.flowTexts[nth];
        const title = `${agents[from].name} → ${agents[to].name}\n${lines.join(" ")} ${unit}`;
        return { ends: [from, to], start, end, width, head, full, lines, title, along, across: ((angle - 90) * Math.PI) / 180, length };
      });
    },
    // For each agent, the direction in which it has no links.
    outward() {
      const sums = this.points.map(() => [0, 0.001]);
      for (const [one, other] of this.scene.links) {
        const [across, down] = [0, 1].map((axis) => this.points[one][axis] - this.points[other][axis]);
        const length = Math.hypot(across, down) || 1;
        for (const [at, sign] of [[one, 1], [other, -1]]) {
          sums[at][0] += (sign * across) / length;
          sums[at][1] += (sign * down) / length;
        }
      }
      return sums.map(([across, down]) => Math.atan2(down, across));
    },
    labels() {
      const { radius, points, scene } = this;
      const isCrowded = scene.agents.length > 20;
      const named = scene.agents.map(({ name, role, price }, at) => ({
        points: [points[at]],
        gap: 1.3 * radius + 5,
        directions: [this.outward[at], ...(isCrowded && role !== "manager" ? [] : AROUND)],
        lines: isCrowded && role !== "manager" && price !== null
          ? [`${shortened(name)}: ${figure(price, 4)}`]
          : [shortened(name), this.priceTexts[at]].filter(Boolean),
        always: at === this.marked || scene.agents.length <= 6,
        rank: at === this.marked ? 0 : role === "manager" ? 1 : 2,
      }));
      // In a bundle of flows, nobody could tell which of them a label means.
      const ofChosen = this.flows.filter(({ ends }) => ends.includes(this.marked));
      const standsOut = (flow) =>
        this.flows.length <= FEW_FLOWS || (ofChosen.length <= FEW_FLOWS && ofChosen.includes(flow)) ||
        flow.ends.every((at) => scene.agents[at].role === "manager");
      const labelled = this.flows.filter((flow) => flow.length > 110 && standsOut(flow));
      const rivals = this.flows.length <= FEW_FLOWS ? this.flows : [];
      const ofFlows = labelled.map((flow) => ({
        points: [0.5, 0.7, 0.3].map(flow.along),
        gap: flow.width + 4,
        directions: [flow.across, flow.across + Math.PI],
        lines: flow.lines,
        along: true,
        shuns: rivals.filter((other) => other !== flow).flatMap(dotsOn),
      }));
      const wanted = [...named.sort((one, other) => one.rank - other.rank), ...ofFlows];
      const zoomButtons = [this.size[0] - 135, this.size[1] - 48, ...this.size];
      const shapes = points.map(([x, y]) => [x - radius, y - radius, x + radius, y + radius]);
      return placeLabels(wanted, [zoomButtons, ...shapes], this.size);
    },
    advice() {
      if (this.linking) return this.linkFrom === null ? "Choose the first agent to link. Esc stops." : `Choose whom to link ${this.linkFrom} with.`;
      const keys = "Keys on an agent: Page Up and Down choose, arrows move, L links, Delete removes.";
      return [this.caption, this.editable && this.scene.agents.length ? keys : ""].join(" ");
    },
  },
  watch: {
    scene(now, before) {
      const unconfirmed = ({ name, spot }) => String(now.agents[this.positionOf.get(name)]?.spot) !== String(spot);
      this.pending = Object.fromEntries(Object.entries(this.pending).filter(([, each]) => each.waits-- > 0 && unconfirmed(each)));
      this.added = this.added.slice(Math.max(now.agents.length - before.agents.length, 0));
      if (!this.positionOf.has(this.linkFrom)) this.linkFrom = null;
    },
    arrangement() {
      this.pending = {};
      this.fit();
    },
  },
  mounted() {
    this.observer = new ResizeObserver(([{ contentRect }]) => {
      const isWider = contentRect.width !== this.size[0];
      this.size = [contentRect.width, contentRect.height];
      if (isWider) this.fit();
    });
    this.observer.observe(this.$refs.stage);
  },
  unmounted() {
    this.observer.disconnect();
  },
  methods: {
    toScreen([x, y]) {
      const tenths = (value) => Math.round(10 * value) / 10;
      return [tenths(this.size[0] / 2 + (x - this.middle[0]) * this.scale), tenths(this.size[1] / 2 - (y - this.middle[1]) * this.scale)];
    },
    toSpot([x, y]) {
      const spot = [this.middle[0] + (x - this.size[0] / 2) / this.scale, this.middle[1] - (y - this.size[1] / 2) / this.scale];
      return spot.map((value) => Number(value.toPrecision(8)));
    },
    pointOf({ clientX, clientY }) {
      const { left, top } = this.$refs.stage.getBoundingClientRect();
      return [clientX - left, clientY - top];
    },
    fit() {
      const spots = this.scene.agents.map(({ spot }) => spot);
      if (!spots.length) return;
      const ranges = [0, 1].map((axis) => [Math.min, Math.max].map((pick) => pick(...spots.map((spot) => spot[axis]))));
      const room = [this.size[0] - 130, this.size[1] - 100].map((pixels) => Math.max(pixels, 50));
      const scale = Math.min(...ranges.map(([low, high], axis) => room[axis] / (high - low)));
      this.scale = Number.isFinite(scale) ? scale * (spots.length < 6 ? 0.75 : 1) : USUAL_SCALE;
      this.middle = ranges.map(([low, high]) => (low + high) / 2);
    },
    zoom(factor, around = this.size.map((pixels) => pixels / 2)) {
      const before = this.toSpot(around);
      this.scale *= factor;
      const after = this.toSpot(around);
      this.middle = this.middle.map((value, axis) => value + before[axis] - after[axis]);
    },
    wheel(event) {
      if (!event.ctrlKey) return; // a pinch arrives as this too; the plain wheel scrolls the page
      event.preventDefault();
      this.zoom(Math.exp(-Math.sign(event.deltaY) * Math.min(Math.abs(event.deltaY), 25) / 100), this.pointOf(event));
    },
    // The freest place on the screen, the nearer to the middle the better.
    add(role) {
      const taken = [...this.points, ...this.added.map(this.toScreen)];
      const [width, height] = this.size;
      let best = { merit: -Infinity };
      for (let x = 70; x < width - 60; x += 20) {
        for (let y = 40; y < height - 70; y += 20) {
          const room = Math.min(230, ...taken.map((point) => Math.hypot(point[0] - x, point[1] - y)));
          const merit = room - 0.1 * Math.hypot(x - width / 2, 1.3 * (y - height / 2));
          if (merit > best.merit) best = { merit, point: [x, y] };
        }
      }
      const spot = best.point ? this.toSpot(best.point) : [...this.middle];
      this.added.push(spot);
      this.$emit("add", { role, spot });
    },
    toggleLinking() {
      this.linking = !this.linking;
      this.linkFrom = null;
    },
    escape() {
      if (this.linking) this.toggleLinking();
      else if (this.editable) this.$emit("choose", []);
    },
    activate(name) {
      if (!this.linking) return this.$emit("choose", [name]);
      if (this.linkFrom !== null && this.linkFrom !== name) this.$emit("link", [this.linkFrom, name]);
      this.linkFrom = this.linkFrom === null ? name : null;
    },
    // In a crowd the nearest agent is meant, not the one whose ring lies on top.
    agentAt(point) {
      const distances = this.points.map(([x, y]) => Math.hypot(x - point[0], y - point[1]));
      const nearest = Math.min(...distances);
      return this.editable && nearest <= 1.3 * this.radius + 6 ? distances.indexOf(nearest) : undefined;
    },
    press(event) {
      if (event.button) return;
      const start = this.pointOf(event);
      const at = this.agentAt(start);
      this.gesture = { start, name: this.scene.agents[at]?.name, from: this.points[at], middle: this.middle, isDrag: false };
      event.currentTarget.setPointerCapture(event.pointerId);
    },
    drag(event) {
      const gesture = this.gesture;
      if (!gesture) return;
      const [across, down] = this.pointOf(event).map((value, axis) => value - gesture.start[axis]);
      gesture.isDrag ||= Math.hypot(across, down) > 4;
      if (!gesture.isDrag) return;
      if (gesture.name === undefined) this.middle = [gesture.middle[0] - across / this.scale, gesture.middle[1] + down / this.scale];
      else if (this.linking) this.linkFrom = gesture.name;
      else this.moved = { name: gesture.name, spot: this.toSpot([gesture.from[0] + across, gesture.from[1] + down]) };
    },
    release(event) {
      const { gesture } = this;
      this.gesture = null;
      if (!gesture || !this.editable) return;
      const point = this.pointOf(event);
      const name = this.scene.agents[this.agentAt(point)]?.name;
      if (this.moved) this.finishMove();
      else if (gesture.name !== undefined && name !== undefined) this.activate(name);
      else if (!gesture.isDrag) this.$emit("choose", this.linkAt(point));
    },
    linkAt(point) {
      const links = [...this.ownLinks, ...this.scene.flows.map(({ from, to }) => [from, to]), ...this.scene.links];
      const distances = links.map(([one, other]) => distanceToLine(point, this.points[one], this.points[other]));
      const nearest = Math.min(...distances);
      return nearest > 9 ? [] : links[distances.indexOf(nearest)].slice(0, 2).map((at) => this.scene.agents[at].name);
    },
    finishMove() {
      if (!this.moved || this.gesture) return;
      const { name, spot } = this.moved;
      const waits = Object.keys(this.pending).length; // scenes that may still show it unmoved
      this.pending = { ...this.pending, [`agent ${name}`]: { name, spot, waits } };
      this.moved = null;
      this.$emit("move", { name, spot: [...spot] });
    },
    key(event, at) {
      if (event.ctrlKey || event.metaKey || event.altKey) return;
      const { name } = this.scene.agents[at];
      const count = this.scene.agents.length;
      if (event.key in STEPS) {
        const pixels = event.shiftKey ? 50 : 10;
        const from = this.moved ? this.toScreen(this.moved.spot) : this.points[at];
        this.moved = { name, spot: this.toSpot(from.map((value, axis) => value + pixels * STEPS[event.key][axis])) };
      } else if (event.key === "PageDown" || event.key === "PageUp") {
        this.focused = (at + (event.key === "PageDown" ? 1 : count - 1)) % count;
        this.$refs.stage.querySelector(`[data-at="${this.focused}"]`).focus();
        if (!this.linking) this.activate(this.scene.agents[this.focused].name);
      } else if (event.key === "Enter" || event.key === " ") this.activate(name);
      else if (event.key.toLowerCase() === "l") [this.linking, this.linkFrom] = [true, name];
      else if (event.key === "Delete" || event.key === "Backspace") this.$emit("remove", [name]);
      else return;
      event.preventDefault();
    },
  },
};

// Keeps the page in step with the server. The token travels in a header and never in a cookie, so
// no other site can make a request that has it.

const PAUSE = 1000;
const view = /** @type {HTMLElement} */ (document.getElementById("view"));
const trouble = /** @type {HTMLElement} */ (document.getElementById("trouble"));
const form = /** @type {HTMLFormElement} */ (
	document.getElementById("sign-in")
);
const field = /** @type {HTMLInputElement} */ (
	document.getElementById("token")
);
const path = location.pathname === "/" ? "/runs" : location.pathname;

/**
 * @param {string} address
 * @param {object} [body]
 * @returns {Promise<string>}
 */
async function ask(address, body) {
	const response = await fetch(address, {
		method: body ? "POST" : "GET",
		body: body && JSON.stringify(body),
		headers: { authorization: `Bearer ${sessionStorage.getItem("token")}` },
	});
	if (response.status === 401) {
		sessionStorage.removeItem("token");
	}
	if (!response.ok) {
		throw new Error((await response.json()).error);
	}
	return response.text();
}

/**
 * Changes only what differs, so that focus, scrolling and open panels stay.
 * @param {Element} old
 * @param {Element} fresh
 */
function update(old, fresh) {
	const [own, wanted] = [[...old.childNodes], [...fresh.childNodes]];
	for (const [position, node] of wanted.entries()) {
		const known = own[position];
		if (!known) {
			old.append(node);
		} else if (
			known instanceof Element &&
			node instanceof Element &&
			isSame(known, node)
		) {
			update(known, node);
		} else if (!known.isEqualNode(node)) {
			known.replaceWith(node);
		}
	}
	for (const surplus of own.slice(wanted.length)) {
		surplus.remove();
	}
}

/**
 * @param {Element} one
 * @param {Element} other
 * @returns {boolean}
 */
function isSame(one, other) {
	/** @param {Element} element */
	const outline = (element) => {
		const copy = /** @type {Element} */ (element.cloneNode());
		copy.removeAttribute("open");
		return copy;
	};
	return outline(one).isEqualNode(outline(other));
}

/** @returns {Promise<void>} */
async function refresh() {
	form.hidden = sessionStorage.getItem("token") !== null;
	view.hidden = !form.hidden;
	if (view.hidden || document.hidden) {
		return;
	}
	try {
		const fresh = document.createElement("div");
		fresh.innerHTML = await ask(`/view${path}`);
		update(view, fresh);
		document.title = `${view.querySelector("h1")?.textContent} · pinfold`;
		trouble.textContent = "";
	} catch (error) {
		trouble.textContent = /** @type {Error} */ (error).message;
	}
}

form.addEventListener("submit", (event) => {
	event.preventDefault();
	sessionStorage.setItem("token", field.value.trim());
	form.reset();
	refresh();
});

view.addEventListener("click", async ({ target }) => {
	if (target instanceof HTMLButtonElement) {
		const { action, job } = target.dataset;
		target.disabled = true;
		await (action === "cancel"
			? ask(`/api${path}/cancel`, {})
			: ask(`/api${path}/approve`, { job, reject: action === "reject" })
		).then(refresh, (/** @type {Error} */ error) => alert(error.message));
	}
});

for (;;) {
	await refresh();
	await new Promise((resolve) => setTimeout(resolve, PAUSE));
}

// Gives graphile-worker the same work as pinfold's workers get, and prints the result as JSON.
// Arguments: the database's URL, the slots, the number of jobs, and the length of the chain.

const { Logger, makeWorkerUtils, run } = require("graphile-worker");

/** @returns {Promise<void>} */
async function main() {
	const [connectionString, ...numbers] = process.argv.slice(2);
	const [concurrency, jobs, links] = numbers.map(Number);
	/** @type {number[]} */
	const gaps = [];
	let [left, ended] = [jobs, 0];
	/** @type {(value?: unknown) => void} */
	let done = () => {};
	const runner = await run({
		connectionString,
		concurrency,
		logger: new Logger(() => () => {}),
		taskList: {
			trivial: () => (--left === 0 ? done() : undefined),
			link: async (_, { addJob }) => {
				gaps.push(performance.now() - ended);
				ended = performance.now();
				await (gaps.length > links ? done() : addJob("link", {}));
			},
		},
	});
	/** @param {() => Promise<unknown>} start */
	const finish = (start) =>
		new Promise((resolve) => {
			done = resolve;
			start();
		});
	const specs = Array.from({ length: jobs }, () => ({
		identifier: "trivial",
		payload: {},
	}));
	const utils = await makeWorkerUtils({ connectionString });
	const started = performance.now();
	await finish(() => utils.addJobs(specs));
	const seconds = (performance.now() - started) / 1000;
	await finish(() => utils.addJob("link", {}));
	await Promise.all([runner.stop(), utils.release()]);
	console.log(JSON.stringify({ seconds, gaps: gaps.slice(1) }));
}

main();

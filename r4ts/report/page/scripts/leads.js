// Who leads whom: for the whole panel, and for one series.

const lagText = (lag) => (lag > 1 ? `, ${lag} ${data.period}s before` : "");

function leaderEntry({ leader, lag, coefficient, share: part }) {
  return html(
    "li",
    {},
    seriesLink(leader),
    ` ${signed(coefficient, 2)} `,
    html("span", { class: "quiet" }, `(${share(part, 0)}${lagText(lag)})`),
  );
}

/** A sentence on some leads. `other` says whose name to give of each: its "leader" or its "follower". */
function leadSentence(verb, leads, other) {
  const links = leads.map((lead, k) => [
    k > 0 && ", ",
    seriesLink(lead[other]),
    lead.coefficient < 0 && " (inversely)",
    lead.lag > 1 && ` (by ${lead.lag} ${data.period}s)`,
  ]);
  return links.length > 0 && html("p", { class: "foot leading" }, `It ${verb} `, links, ".");
}

/** What one series follows and leads, if anything. */
function leadRemarks(j) {
  const following = data.leads.filter((lead) => lead.follower === j);
  const leading = data.leads.filter((lead) => lead.leader === j);
  return [leadSentence("follows", following, "leader"), leadSentence("leads", leading, "follower")];
}

function setUpLeads() {
  const followers = [...new Set(data.leads.map((lead) => lead.follower))].map((j) =>
    data.leads.filter((lead) => lead.follower === j),
  );
  const table = pagedTable(byId("leads-table"), {
    columns: [
      {
        title: "Follower",
        style: "name",
        rising: true,
        cell: ([{ follower }]) => seriesLink(follower),
        key: ([{ follower }]) => data.names[follower],
      },
      {
        title: "Leaders",
        style: "leaders",
        rising: true,
        cell: (leads) => html("ul", {}, leads.map(leaderEntry)),
        key: ([{ leader }]) => data.names[leader],
      },
      { title: "R²", style: "number", cell: ([{ r2 }]) => share(r2), key: ([{ r2 }]) => r2 },
    ],
    size: pageSize(12),
    sortBy: 2,
  });
  table.show(followers, null);
}

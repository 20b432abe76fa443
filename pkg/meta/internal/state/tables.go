package state

// table is a bbolt bucket; that word is taken. docs/formats.md lists the keys.
type table string

const (
	clusterTable      table = "cluster"
	nodesTable        table = "nodes"
	nodeUseTable      table = "node-use"
	nodeStripesTable  table = "node-stripes"
	retiredTable      table = "retired-disks"
	layoutsTable      table = "layouts"
	slotsTable        table = "slots"
	slotsByFillTable  table = "slots-by-fill"
	bucketsTable      table = "buckets"
	objectsTable      table = "objects"
	contentsTable     table = "contents"
	stripesTable      table = "stripes"
	usersTable        table = "stripe-users"
	stripeUseTable    table = "stripe-use"
	smallTable        table = "small-stripes"
	wasteTable        table = "stripes-by-waste"
	uploadsTable      table = "uploads"
	uploadAgesTable   table = "uploads-by-age"
	partsTable        table = "parts"
	accessKeysTable   table = "access-keys"
	leasesTable       table = "leases"
	leasesAheadTable  table = "leases-ahead"
	leasedTable       table = "lease-stripes"
	deadStripesTable  table = "graves"
	reservationsTable table = "reservations"
	interruptedTable  table = "interrupted-moves"
	requestsTable     table = "requests"
	requestAgesTable  table = "requests-by-age"
	tombstonesTable   table = "tombstones"
	mountPointsTable  table = "node-mounts"
)

// tables is in the order of Cluster.TableSums, so a new one goes at the end.
var tables = []table{
	clusterTable, nodesTable, nodeUseTable, nodeStripesTable, retiredTable, layoutsTable, slotsTable, slotsByFillTable,
	bucketsTable, objectsTable, contentsTable, stripesTable, usersTable, leasesTable, leasedTable, deadStripesTable,
	reservationsTable, interruptedTable, requestsTable, requestAgesTable,
	stripeUseTable, smallTable, wasteTable, uploadsTable, uploadAgesTable, partsTable, accessKeysTable, leasesAheadTable,
	tombstonesTable, mountPointsTable,
}

var clusterKey = []byte("cluster")

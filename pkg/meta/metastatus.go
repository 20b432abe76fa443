package meta

import (
	"fmt"
	"time"

	"github.com/d3store/d3store/internal/base/level"
	"github.com/d3store/d3store/pkg/meta/internal/state"
)

// recentBackup is the oldest backup that keeps a group of one from being warned.
const recentBackup = 7 * 24 * time.Hour

const rollbackWarning = "The metadata has gone back in time: the datanodes have seen later writes than the metaservers hold. " +
	"Nothing is deleted now. Restore the latest backup if it is newer, or give those writes up with `d3ctl meta thaw`."

// metadataFacts is what status needs to know of the metadata itself.
type metadataFacts struct {
	level              uint32
	migrating          bool
	frozen, rolledBack bool
	disputed           bool
	onlyCopy           bool // a group of one holds objects, and has no recent backup
	memberWarnings     []string
}

func (t *term) metadataFacts(tx *state.Tx) metadataFacts {
	now := t.Clock()
	facts := metadataFacts{
		level: tx.Level, migrating: tx.Migrating, frozen: tx.Frozen, rolledBack: tx.Cluster().RolledBack,
		disputed: t.agreement.disputed.Load(),
		onlyCopy: len(t.group.Members()) == 1 && tx.Cluster().Objects > 0 && !tx.HasBackupSince(now-int64(recentBackup), now),
	}
	return facts
}

func (f metadataFacts) warnings() (warnings []string) {
	warn := func(when bool, text string) {
		if when {
			warnings = append(warnings, text)
		}
	}
	warn(f.rolledBack, rollbackWarning)
	warn(f.frozen && !f.rolledBack, "Nothing is deleted since the restore; when `d3ctl fsck` looks right, run `d3ctl meta thaw`.")
	warn(f.disputed, "The metaservers' metadata differs and no majority agrees, so nothing is deleted. Start any metaserver that is down. "+
		"If they still differ, run `d3ctl fsck`, and replace those that you doubt, beginning with `d3ctl meta remove`.")
	warnings = append(warnings, f.memberWarnings...)
	warn(f.level < level.Newest, fmt.Sprintf("The upgrade is unfinished: at level %d the metadata has no checksums, a damaged metaserver "+
		"cannot mend itself, and a rollback goes unnoticed. Upgrade the servers that `d3ctl upgrade status` lists, "+
		"then run `d3ctl upgrade finish`.", f.level))
	warn(f.migrating, "The upgrade is unfinished: the metadata is being rewritten. `d3ctl upgrade finish` waits for that.")
	warn(f.onlyCopy, "The one metaserver has the only copy of the metadata, and there is no recent backup. "+
		"Run `d3ctl meta backup FILE` daily, or add two more metaservers.")
	return warnings
}

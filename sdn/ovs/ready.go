package ovs

import (
	"context"
	"errors"
	"slices"
	"strings"
)

var errRestoring = errors.New("ovs-vswitchd passes no packets while other_config:flow-restore-wait is set, as it is during a restart")

// Ready waits until ovs-vswitchd shows that it is alive, and returns the best
// datapath that it has.
func (b Bridge) Ready(ctx context.Context) (best Datapath, err error) {
	err = b.withDatabase(ctx, func(db database) error {
		if err := db.awaitSwitch(); err != nil {
			return err
		}
		best, err = db.bestDatapath()
		return err
	})
	return best, err
}

func (db database) awaitSwitch() error {
	rows, err := db.rows(root, everyRow, "cur_cfg", "next_cfg", "other_config")
	if err != nil {
		return err
	}
	if len(rows) > 0 && strings.EqualFold(lookup(rows[0]["other_config"], "flow-restore-wait"), "true") {
		return errRestoring
	}
	// Raising next_cfg writes to the database file, which may be in flash. A
	// raise that is still unanswered serves as well.
	if len(rows) > 0 && number(rows[0]["cur_cfg"]) < number(rows[0]["next_cfg"]) {
		return db.settle(number(rows[0]["next_cfg"]))
	}
	serial, err := db.change()
	if err != nil {
		return err
	}
	return db.settle(serial)
}

func (db database) bestDatapath() (Datapath, error) {
	rows, err := db.rows(root, everyRow, "datapath_types")
	if len(rows) == 0 || !slices.Contains(members(rows[0]["datapath_types"], "set"), any(string(Kernel))) {
		return Userspace, err
	}
	if module, err := vports(); module == nil {
		return Userspace, err
	}
	return Kernel, nil
}

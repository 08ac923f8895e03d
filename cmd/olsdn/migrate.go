package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/internal/migrate"
)

const migrateHelp = `Migrate replaces the running olsrd with olsdnd, without losing a packet.

It checks olsrd's config, listens without sending, and shows which routes would
differ. Then olsdnd takes over, on trial. olsrd comes back by itself unless the
mesh stays reachable and you confirm in time. That also holds if your connection
drops, the migration is killed, or the router reboots.

Exit status:
  0  done; after a takeover, olsdnd routes and waits for "olsdn migrate confirm"
  1  an error; the same daemon runs as before
  2  routes would differ (--shadow) or be lost; nothing was changed
  3  the takeover failed, and olsrd is back
  4  going back failed too`

const migrateExamples = `  olsdn migrate --shadow                 # only look
  olsdn migrate --olsdnd /tmp/olsdnd     # take over
  olsdn migrate confirm                  # from a new login: keep olsdnd
  olsdn migrate status
  olsdn migrate rollback                 # back to olsrd, at any time`

func migrateCommand() *cobra.Command {
	var o migrate.Options
	var shadowOnly bool
	cmd := &cobra.Command{
		Use: "migrate", Short: "Replace the running olsrd with olsdnd, with a way back",
		Long: migrateHelp, Example: migrateExamples, Args: cobra.NoArgs,
		PersistentPreRunE: func(*cobra.Command, []string) (err error) {
			o.Record, err = filepath.Abs(o.Record)
			return err
		},
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if o.Listen < 0 || o.Confirm <= 0 {
				return errors.New("--listen and --confirm-within must be positive, such as 90s or 5m")
			}
			if shadowOnly {
				return migrate.Shadow(cmd.Context(), o, cmd.OutOrStdout())
			}
			if o.Olsdnd, err = findOlsdnd(o.Olsdnd); err != nil {
				return err
			}
			return migrate.Start(cmd.Context(), o, cmd.OutOrStdout())
		},
	}
	cmd.PersistentFlags().StringVar(&o.Record, "record", migrate.DefaultRecord, "the `file` that records the migration")
	flags := cmd.Flags()
	flags.BoolVar(&shadowOnly, "shadow", false, "only show which routes would differ")
	flags.StringVar(&o.Olsdnd, "olsdnd", "", "the `program` to install (default: olsdnd beside olsdn, or on PATH)")
	flags.DurationVar(&o.Listen, "listen", 0, "how long to listen (default: until the routes agree, or the whole mesh was heard)")
	flags.DurationVar(&o.Confirm, "confirm-within", 5*time.Minute, "how long olsdnd waits for the confirmation")
	flags.BoolVar(&o.Force, "force", false, "take over even if routes would be lost, or there are none")
	cmd.AddCommand(migrateSubcommands(&o)...)
	return cmd
}

func migrateSubcommands(o *migrate.Options) []*cobra.Command {
	return []*cobra.Command{{
		Use: "confirm", Short: "Keep olsdnd, if the mesh is reachable", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return migrate.Confirm(*o, cmd.OutOrStdout()) },
	}, {
		Use: "status", Short: "Show where the migration stands", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return migrate.Status(*o, cmd.OutOrStdout()) },
	}, {
		Use: "rollback", Short: "Go back to olsrd, before or after confirming", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return migrate.Rollback(cmd.Context(), *o, cmd.OutOrStdout())
		},
	}, {
		Use: migrate.WorkerCommand, Hidden: true, Args: cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			return migrate.Work(cmd.Context(), args[0], cmd.OutOrStdout())
		},
	}}
}

func findOlsdnd(named string) (string, error) {
	if named != "" {
		return filepath.Abs(named)
	}
	self, _ := os.Executable() // without it, PATH is left
	for _, place := range []string{filepath.Join(filepath.Dir(self), "olsdnd"), "olsdnd"} {
		if path, err := exec.LookPath(place); err == nil {
			return filepath.Abs(path)
		}
	}
	return "", fmt.Errorf("olsdnd is neither beside %s nor on PATH: name it with --olsdnd", self)
}

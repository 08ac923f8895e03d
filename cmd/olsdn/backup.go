package main

import (
	"fmt"
	"net/http"
	"time"

	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/internal/store"
	"github.com/olsdn/olsdn/sdn/controller"
)

func backupCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "backup FILE",
		Short: "Save a running cluster's policies, application flows and revocations",
		Args:  cobra.ExactArgs(1),
	}
	call := controllerCaller(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		var backup store.Backup
		var status store.Status
		if err := call(cmd, http.MethodGet, "/v1/backup", nil, &backup); err != nil {
			return err
		}
		if err := backup.Write(args[0]); err != nil {
			return err
		}
		if call(cmd, http.MethodGet, "/v1/cluster", nil, &status) == nil && !status.Quorum {
			cmd.PrintErrln("Warning: this controller has no quorum, so the other members may know of later changes.")
		}
		cmd.PrintErrf("Saved revision %d, with %d entries, to %s.\n", backup.Revision, backup.Rows(), args[0])
		return nil
	}
	return cmd
}

func restoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "restore FILE",
		Short: "Put a backup into force on a running cluster",
		Long: `Put a backup into force on a running cluster, in one change.

Policies and application flows become those of the backup. The members stay
as they are, and a certificate that has been revoked since stays revoked.`,
		Args: cobra.ExactArgs(1),
	}
	call := controllerCaller(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		backup, err := store.ReadBackup(args[0])
		if err != nil {
			return err
		}
		var restored controller.Restored
		if err := call(cmd, http.MethodPost, "/v1/restore", backup, &restored); err != nil {
			return err
		}
		fmt.Fprintf(cmd.OutOrStdout(), "Restored %d entries, as of %s.\n", restored.Rows, backup.Made.Format(time.RFC3339))
		return nil
	}
	return cmd
}

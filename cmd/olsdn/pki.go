package main

import (
	"fmt"
	"net/netip"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/olsdn/olsdn/internal/pki"
)

func pkiCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "pki",
		Short: "Make the certificates of routers and controllers",
		Args:  cobra.NoArgs,
		RunE:  func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	caDir := cmd.PersistentFlags().String("ca", "olsdn-ca", "the `folder` with the mesh's CA")
	cmd.AddCommand(pkiInitCommand(caDir), pkiIssueCommand(caDir))
	return cmd
}

func pkiInitCommand(caDir *string) *cobra.Command {
	return &cobra.Command{
		Use:     "init MESH-NAME",
		Short:   "Make the mesh's certificate authority",
		Example: "  olsdn pki init riverside",
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			ca, err := pki.NewCA(args[0], time.Now())
			if err != nil {
				return err
			}
			if err := ca.Save(*caDir); err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(), "Made the CA in %s. Back it up, and keep it off the routers.\n", *caDir)
			return nil
		},
	}
}

func pkiIssueCommand(caDir *string) *cobra.Command {
	var addresses []string
	cmd := &cobra.Command{
		Use:   "issue router|controller FOLDER",
		Short: "Make an identity folder, and name its certificate after it",
		Example: `  olsdn pki issue router town-hall --address 10.0.0.7
  olsdn pki issue controller main`,
		Args: cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			req, dir := pki.Request{Role: pki.Role(args[0]), Name: filepath.Base(args[1])}, args[1]
			for _, text := range addresses {
				addr, err := netip.ParseAddr(text)
				if err != nil {
					return fmt.Errorf("--address: %q is not an IP address", text)
				}
				req.Addrs = append(req.Addrs, addr)
			}
			ca, err := pki.LoadCA(*caDir)
			if err != nil {
				return fmt.Errorf("%w\nName the CA's folder with --ca, or make one with \"olsdn pki init\"", err)
			}
			if err := ca.Issue(dir, req, time.Now()); err != nil {
				return err
			}
			key := "sdn.identity"
			if req.Role == pki.Controller {
				key = "controller.identity"
			}
			fmt.Fprintf(cmd.OutOrStdout(), "Made %s. Move it to the %s, to the place that %s names.\n", dir, req.Role, key)
			return nil
		},
	}
	cmd.Flags().StringSliceVar(&addresses, "address", nil, "a router's OLSR main `address`")
	return cmd
}

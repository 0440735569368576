# Sends a notification when an evening fails, or has trouble that is not accepted. Make a
# notification block, put its ID below, and then:
#   prefect automation create --from-file alert.yaml
name: levpanel needs attention
trigger:
  type: event
  posture: Reactive
  expect:
    - prefect.flow-run.Failed
    - prefect.flow-run.Crashed
    - prefect.flow-run.ArchiveMissing
    - prefect.flow-run.FilesSetAside
    - prefect.flow-run.DaysLeftOut
    - prefect.flow-run.NeedsAttention
  match_related:
    prefect.resource.role: flow
    prefect.resource.name: levpanel-evening
actions:
  - type: send-notification
    block_document_id: 00000000-0000-0000-0000-000000000000
    subject: "levpanel: {{ flow_run.state.name }}"
    body: "{{ flow_run.state.message }}"
